"""From a noise covariance to a whitener of the right rank."""
