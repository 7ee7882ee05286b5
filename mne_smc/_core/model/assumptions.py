"""Every number that the default model assumes, and that decides its warnings.

``benchmarks/priors.py`` measures those that are marked as measured, and the manual's page on the
model explains them all. Numbers that only trade time for precision stand beside their code.
"""

import numpy as np

# What counts as noise. Powers are summed over the sensors, and relative to the baseline's.

#: Fewer samples than this say nothing of the noise.
FEWEST_SAMPLES = 8
#: A stretch of the baseline, or a pattern after it, with this many times the power is no noise.
EVENT_POWER = 4.0
#: Real noise seldom reaches this many times the power (measured), so what does is kept out of it.
RESPONSE_POWER = 12.0
#: A response is loud at this many times the power, which is four times the amplitude.
LOUD_POWER = 16.0
#: The prior log odds that a loud component has a dipole, which make that all but certain.
LOUD_LOG_ODDS = 20.0
#: In replicates, a response is loud if noise would give its power in this share of the windows.
FALSE_ALARMS = 0.02
#: Simulated data with no noise are taken to have this share of their size as noise.
FAINTEST_NOISE = 1e-4
#: With no baseline, the response is taken to fill this share of the data's principal components.
RESPONSE_RANK = 0.4

# The noise's covariance and spectrum.

#: A channel's own noise is drawn towards that of its type, as if by this many samples.
CHANNEL_PRIOR_SAMPLES = 10.0
#: The samples' own covariance has at most this weight against its smooth model.
LARGEST_SAMPLE_WEIGHT = 0.5
#: Noise of more than this many times the sensors' own variance holds ongoing activity.
SENSOR_MARGIN = 1.15
#: The weight of the brain's fields, against that of ongoing activity, where modes are chosen.
BRAIN_WEIGHT = 0.3
#: A given covariance that has to stand alone gets this share of the sensors' noise added.
SENSOR_FLOOR = 0.05
#: Below this share of the spectrum's typical power, a frequency is in a filter's stop band.
STOP_BAND = 0.2
#: The standard deviation of the log of a component's noise over the measured one.
NOISE_SPREAD = 0.35
#: The noise along one dipole's field is drawn towards the model's, as if by this many samples.
DIPOLE_PRIOR_SAMPLES = 5.0
#: Along the leading component's dipole, the response itself may raise that noise by this factor.
RECURRENCE = 3.0
#: Ongoing activity is itself made of dipoles, so the best of many atoms can have
#: this many times the log evidence that Gaussian noise would give it.
NOISE_TAIL = 1.5

# The forward model's error, as a share of the field's root mean square.

#: The least error of either kind, which stands for an exact head model.
LEAST_ERROR = 0.002
#: Errors are log-uniform up to a usual size. The smooth one's is the median in wrong heads, for MEG
#: alone and with electrodes (measured).
MEG_SMOOTH_ERROR, EEG_SMOOTH_ERROR = 0.05, 0.08
#: For MEG in a sphere that stands in for a real head, it is the 90th percentile (measured).
SPHERE_SMOOTH_ERROR = 0.3
#: The rough error's usual size covers misplaced electrodes (measured).
USUAL_ROUGH_ERROR = 0.12
#: Beyond those, their prior falls with this power of the size.
ERROR_TAIL = 4.0
#: In a strong response, the evidence against an error of a usual size counts only by this share.
ERROR_FREEDOM = 0.4
#: A response is half way to strong at this squared signal-to-noise ratio.
STRONG_RESPONSE = 3000.0

# The sources.

#: However many sources there are, one more is at least this many times as likely.
ONE_MORE_SOURCE = 0.2
#: The moments' scale is set by a shallow point: one that is more visible than this share of all.
SHALLOW_QUANTILE = 0.8
#: The least prior power of a source and of a satellite there, as shares of the response's.
SOURCE_POWER, SATELLITE_POWER = 0.15, 0.05
#: The log of the factor by which a dipole's variance exceeds that is exponential, with this rate.
SOURCE_STRENGTH_RATE = 0.7
#: The mean number of satellites of a source, and their spread (m) around it along each axis.
SATELLITE_MEAN, SATELLITE_WIDTH = 1.2, 0.007
#: A source's prior falls with this power of its distance from the sensors, beyond this one (m).
DEPTH_EXPONENT, LEAST_DEPTH = 2.5, 0.03
#: The power with MEG, whose gain falls so steeply that the moments' prior does the rest.
MEG_DEPTH_EXPONENT = 1.0
#: Being active in one component more is this many times as likely.
ONE_MORE_COMPONENT = 0.5
#: The hemispheres differ, so a pair departs from symmetry by this much (m) along each axis.
ASYMMETRY = 0.005
#: The expected number of pairs, over that of single dipoles.
PAIR_SHARE = 1.0
#: A point counts as at least this fraction as visible as the typical one. This bounds the moments
#: of dipoles that the sensors can hardly see.
POWER_FLOOR = 0.01

# After sampling.

#: A dipole's probability is that of a source within this distance (m) of it.
DIPOLE_RADIUS = 0.02
#: The moments allow for an error of this share of the peak's field, along any of their axes.
MOMENT_ERROR = 0.003
#: A rough error is reported if it adds this share to the sensors' noise; less could be noise too.
VISIBLE_ERROR = 0.5
#: A dipole counts as active above this share of its peak amplitude.
ACTIVE_SHARE = 0.2
#: In noise it has to reach this many standard deviations, or half of its peak if that is less.
ACTIVE_SCORE = 2.0
#: The dipoles should explain this share of a loud response.
GOOD_FIT = 0.6
#: Two dipoles that explain this share leave nothing for widespread activity to add.
COMPLETE_FIT = 0.99
#: No error of a head model leaves more than this share of its power; with four dipoles, a quarter
#: of that.
LARGEST_MISFIT = 0.25
#: The log Bayes factor at which activity all over the brain is believed before two dipoles.
#: Each further dipole lowers it by as much.
WIDESPREAD_EVIDENCE = 5.0

#: The values that are sampled: the noise's log power in standard deviations, and the two errors.
NOISE_STEPS = np.array([-1.0, 0.0, 1.0, 2.0])
SMOOTH_ERRORS = np.geomspace(LEAST_ERROR, 0.33, 9)
ROUGH_ERRORS = np.geomspace(LEAST_ERROR, 1.0, 13)
