"""The thresholds that most verdicts turn on, which docs/verdicts.md explains.

The bounds, the events and some methods have further limits of their own, which stand beside the code that uses them.
"""

LEVEL = 0.01
"""Tests reject at this level. At 5%, the several tests of each fit would flag many sound industries of a census."""
IDENTIFICATION_LEVEL = 0.05
"""Of tests that should reject, such as that the instruments are irrelevant."""
WEAK_F = 10.0
"""The usual rule of thumb for a first-stage F."""
MATERIAL_SHIFT = 0.05
"""A change in an elasticity that would alter what one concludes from it."""
SLIGHT_REACH = 0.025
"""Half of that, for a bound that is inferred from a test statistic and not measured by a second fit."""
RUINOUS_SHIFT = 0.2
"""An estimate that is surely off by this much is of no use."""
LARGE_ERROR = 0.125
"""An interval then spans half of all elasticities."""
WIDE_ERROR = 0.25
"""Two standard errors of this size on each side span every admissible elasticity."""

MARGIN = 0.02
"""Mean elasticities this close to [0, 1] are admissible: capital's is often near zero, and estimated with error."""
NARROW_RANGE = 0.25
"""Bounds that are no wider than this can vouch for an estimate whose own assumptions could not be tested."""
WIDE_RANGE = 0.4
"""Bounds on an elasticity that are wider than this come with a note on what would narrow them."""
PLAUSIBLE_SCALE = (0.7, 1.3)
POSSIBLE_SCALE = (0.5, 1.5)
ATTENUATED_SCALE = 0.85
"""Returns to scale below this add to a suspicion: that inputs are mismeasured, or that productivity is size.
`fe` is doubtful below it."""
PLAUSIBLE_MARKUP = (0.5, 3.0)
LOPSIDED = 0.95
"""Spurious roots tend to put more than this on one input."""
NEAR_ONE_INPUT = 0.1
"""How close to one for a flexible input, and to zero for all others, the false solution of the timing moments lies."""
DECISIVE_MISFIT = 20.0
"""That solution is kept only if every plausible one fits worse by this many chi-squared units."""
LEAST_CAPITAL, LEAST_FLEXIBLE = 0.02, 0.05
"""Smaller elasticities, of all capital and of all labour or all materials, are as good as zero."""
LEAST_OF_SHARE = 0.25
"""For an input whose cost is known, an elasticity must also be under this part of its share to count as zero."""
NEGATIVE_SHARE = 0.25
"""Of firm-years with a negative elasticity."""
CONSTANT_PRODUCTIVITY = 0.01
"""Productivity with under this share of its own and the output shock's variance is as good as constant."""
FAINT_PRODUCTIVITY = 0.05
"""Under this share, the estimate is hardly more than least squares."""
UNIT_ROOT = 0.97
"""Persistence above which levels carry next to no information."""
TRACKS_SIZE = 0.8
"""The correlation of productivity with capital."""

FEW_FIRMS = 30
"""With fewer clusters than this, clustered errors are too small."""
MIN_EXITS = 10
"""With fewer, there is no correction for exit."""
LITTLE_POWER = 75
"""With fewer firms than this, or a standard error above `MATERIAL_SHIFT`, not to be rejected is no evidence."""
VARYING_PRICES = 0.15
"""The standard deviation of firms' log materials prices within a year, above which they can identify materials."""
LASTING_SHARES = 0.1
"""That of the part of the log materials share which lasts a year, above which technologies or markups differ."""
CENTRAL = 0.4
"""A doubtful fit is recommended only if it lies within this fraction of each range's width from the bounds' centre."""
DECLARED = 0.05
"""Limits under `assume` that lie within this fraction of a value declare it."""
MATERIAL_MARKDOWN = 0.1
"""A log markdown that would alter what one concludes from labour's markup."""
MANY_INSTRUMENTS = 0.5
"""Instruments per firm."""
FAILED_DRAWS = 0.05
"""The share of bootstrap draws that may fail."""
OUTLYING_SHOCKS = 1.1
"""A mean of exp(shock) above this takes a shock with a standard deviation near 0.45, or a few extreme shares."""

MATERIAL_VARIANCE = 0.01
"""`doty` adds year effects, or a shock common to all demands, only if it explains this share of a variance."""
MATERIAL_AUTOCORRELATION = 0.1
"""`doty` takes demand shocks as persistent only if one of them has at least this autocorrelation."""
TOLERATED_AUTOCORRELATION = 0.2
"""Of the shocks that a fit of `doty` takes as independent over time."""
CREDIBLE_SCALE = (0.85, 1.15)
"""Narrower than the plausible range, since `doty` leaves it when its productivity begins to absorb the inputs."""
SIZE_SOLUTION = (0.5, 0.95)
"""Below that range, the correlation with the inputs and the persistence that mark productivity as firm size."""
LEEWAY = 0.1
"""How far `doty`'s Gaussian approximation may lie from the admissible range, or from the estimate, and still serve."""
SEED_MARGIN = 3
"""An elasticity within this many errors of the chains' average from zero could change sign with the seed."""
HEALTHY_ACCEPTANCE = (0.15, 0.7)
"""The share of a sampler's proposals that are accepted."""

FEW_ON_ONE_SIDE = 20
"""Treated clusters, or untreated ones, with fewer than which an event's clustered errors are too small."""
PRE_TREND_LEVEL = 0.05
"""An event has one such test, and it has little power."""
MISSING_OUTCOMES = 0.2
"""The share of rows that may lack an event's outcome, or a `markov_controls` entry, before the rest are selected."""
DOUBTFUL_WEIGHT = 0.1
"""A number that pools industries is doubtful if those that did not pass have more than this share of its weight."""
UNUSABLE_WEIGHT = (0.01, 0.25)
"""It is doubtful if unusable industries have more than the first share, and unusable above the second."""
