"""From a noise covariance to a whitener of the right rank.

`whitening.make_whitening` takes these steps, for MEG and for each type of electrode apart:

1. `covariance` reads the user's covariance. With none, it makes a diagonal one from the baseline.
2. `eigenvalues` decomposes it, without the field patterns that projectors, the reference or an ICA
   removed. If it was estimated from too few samples, the directions that it missed get a floor.
3. `rank` compares the rank that is found with those that the channels and the user imply.
4. `whitening` builds the whitener from the directions that are kept.

The floor only keeps the whitener finite, so that no direction of the data is lost. It is not the
noise estimate of the default model. That model takes the whitener as a choice of subspace and as a
starting covariance, and estimates the noise from the data in `_core.model.noise`, which calls
`_core.model.covariance`. With ``noise_model="fixed"`` the whitener is final, and waveforms always
use it (see `whitening.regularise`). A band or an ICA's map has no time course in which to measure
the noise, so the default model keeps this covariance's shape there, and estimates its size.
"""
