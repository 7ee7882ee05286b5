"""From the gain and the data to the likelihood and the prior that are sampled.

With the default noise model, the steps are these. The manual's page on the model has the formulas.

1. `sources` whitens the gain with the given covariance, and finds the spatial modes: the principal
   components of the fields from all over the brain.
2. `noise` measures the noise in the data, in space (`covariance`) and in time (`spectrum`).
3. `components` reduces the window to a few time courses, which `courses` finds.
4. `errors` lists the variances that the noise and the forward model's error can give each of them.
5. `problem` joins those with the `prior` into the arrays that the compiled kernels read.

Every number that the model assumes is in `assumptions`.
"""
