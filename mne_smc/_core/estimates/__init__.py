"""From weighted particles to locations, moments and the posterior."""
