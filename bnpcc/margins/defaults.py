"""The statistical defaults of the margins, each with its reason.

Rates of reversion are per trading day. `period.py` turns them into those of slower rows.
"""

from typing import NamedTuple

# Wild days

# A move counts in a mean up to this many volatilities. Up to here it also counts in full in the
# betas and in all that the assets share, and about 998 moves in 1,000 are no larger.
LARGEST_MOVE = 4.0
# A larger move is its asset's own news if it is over this many times the row's typical one. So a
# crash is the market's once two fifths of the market take part in it.
OWN_NEWS_RATIO = 2.5
# A move of more volatilities than this is a break. Few earnings surprises are as large.
BREAK_SIZE = 10.0
# The next volatility is at least this share of the excess, as it would be under RiskMetrics.
BREAK_SHARE = 0.25
# The share of that floor which is left a day later, so that a bad price is forgotten in two months.
BREAK_DECAY = 0.9

# The mean

# The squared t-value that a parent's first cross-lag term needs, and each further one, beyond the
# charge for searching all pairs. With less, independent columns get terms by chance.
FIRST_LAG_EVIDENCE = 8.0
FURTHER_LAG_EVIDENCE = 2.0
# A term must also hold on this last share of the rows: a lag that comes from stale prices ends
# when the asset becomes liquid.
RECENT_SHARE = 1 / 3
# Liquid assets' autocorrelations differ by about this much, which is little more than their
# sampling error. So they are drawn toward their median.
AUTOCORRELATION_SPREAD = 0.03
# The prior standard deviations of the terms in the market's last move: of their common part, and
# of each asset's own. A real lead of one market over another gets a cross-lag term of its own.
MARKET_AUTOCORRELATION_SPREAD = 0.05
MARKET_LAG_SPREAD = 0.02

# Score-driven volatility


class VolatilityDynamics(NamedTuple):
    """The parameters that all assets share, named as in `volatility/score_driven.py`."""

    short_alpha: float
    short_beta: float
    short_gamma: float
    long_alpha: float
    long_beta: float
    common_alpha: float
    common_beta: float
    common_gamma: float
    inverse_df: float
    joint_inverse_df: float


# The prior's centre: about the median estimate on daily stocks, indices, funds, currencies, yields
# and coins. The two gammas are for a market whose variance answers falls alone, as a stock market's
# does, and shrink with that asymmetry.
TYPICAL_DYNAMICS = VolatilityDynamics(
    short_alpha=0.02,
    short_beta=0.87,
    short_gamma=0.045,
    long_alpha=0.021,
    long_beta=0.994,
    common_alpha=0.11,
    common_beta=0.955,
    common_gamma=0.06,
    inverse_df=1 / 20,
    joint_inverse_df=1 / 14,
)
# The prior's standard deviations. The likelihood is flat in several directions, where a free
# estimate forecasts no better. Each alpha lies within four deviations of 0, so rows with a
# constant volatility can still say so.
DYNAMICS_SPREAD = VolatilityDynamics(
    short_alpha=0.008,
    short_beta=0.025,
    short_gamma=0.015,
    long_alpha=0.007,
    long_beta=0.0013,
    common_alpha=0.03,
    common_beta=0.01,
    common_gamma=0.018,
    inverse_df=0.01,
    joint_inverse_df=0.013,
)
# The long component keeps this share of its estimated speed of reversion. The level that it reverts
# to is the mean of the same rows, so it seems to revert faster there than it will on later ones.
LONG_REVERSION_SHARE = 0.5
# Later rows have heavier tails than the fitted ones, since the errors of the estimates add to their
# surprises. So each asset's degrees of freedom are taken this share of the way down to the floor.
# A t(6) becomes a t(5.5) of the same scale, whose 1% quantile lies 3% further out.
TAIL_ALLOWANCE = 1 / 6
TAIL_ALLOWANCE_FLOOR = 3.0
# An asset with this correlation with the market, or a lower one, has its leverage reversed: the VIX
# or a safe currency turns wild when it rises. Up to 0 the reversal fades out.
OPPOSITE_CORRELATION = -0.4
# Ten shared parameters are known well enough from so many columns and last rows.
DYNAMICS_COLUMNS = 24
DYNAMICS_ROWS = 3000
# The weight of the market's own GJR-GARCH in the log of the market's variance. Either forecast
# alone gives a worse VaR than their mean, and more weight than this costs density.
MARKET_WEIGHT = 0.5
# The log of the market's scale stays within these, so that one bad price cannot rule the model.
LOWEST_MARKET_SCALE = -0.6
HIGHEST_MARKET_SCALE = 0.9
# The market's GARCH reads a shock up to this many standard deviations. That covers any real crash,
# and lets a bad price fade in weeks.
LARGEST_SHOCK = 20.0
# The one-factor model leaves each asset this share of its variance. Otherwise the spread between
# two near copies of an asset would drive the common scale.
LEAST_UNIQUENESS = 0.02

# Factors

# A beta's half-life is a quarter of a year, and it is drawn a sixth of the way to its long-run
# value, since a beta from so few days overshoots (Blume 1971).
BETA_MEMORY = 0.5 ** (1 / 60)
BETA_SHRINKAGE = 1 / 6
# RiskMetrics' decay, for the variance by whose inverse the days count in a beta, and for those by
# which a factor residual is judged to be wild.
FACTOR_VARIANCE_MEMORY = 0.94
# A factor's missing move is replaced by an estimate if the rest of the row explains this share of
# its variance. A weaker estimate is mostly noise.
LEAST_EXPLAINED = 0.5

# Zero returns

# The smoothing weights tried for the rate of zero returns: constant, slow and quick.
ZERO_RATE_WEIGHTS = (0.0, 0.01, 0.04)
# The share of each step that leads the rate back to its long-run value, which keeps it off 0 and 1.
ZERO_RATE_REVERSION = 0.05
# The log-likelihood that a moving rate, or shared zero-return days, must gain: a test at 0.5%.
ZERO_RATE_EVIDENCE = 4.0
# Returns are peaked, so rounding alone can make 0 this much likelier than the values beside it.
ROUNDING_PEAK = 1.5

# Paths

# Along a path the next day's coefficients give way to the long run's with this half-life, in days.
# That leaves a ten-day risk nearly as it is, and gives a year the data's drift.
LONG_RUN_HALF_LIFE = 10
# A GARCH that is more persistent than this has paths whose variance hardly reverts in a year.
MOST_PERSISTENT = 0.995
# The long component's beta late in a path. With the next day's, which is near 1, a year's paths
# wander to volatilities far from any in the data.
LONG_BETA_OF_PATHS = 0.98
# A path's volatility stays below the largest of these multiples. Heavy tails would otherwise let a
# few paths in a million explode, and rule every mean.
CEILING_OVER_HIGHEST = 1.25
CEILING_OVER_USUAL = 3.0
CEILING_OVER_TODAY = 2.0
# For the same reason a shock after the first day stays below the larger of these multiples.
SHOCK_OVER_LARGEST = 1.5
SHOCK_OVER_VOLATILITY = 6.0

# Checks

# The level of the tests on residuals is strict, because every asset is tested.
TEST_LEVEL = 0.001
# Prices have a first autocorrelation above this, and returns do not.
PRICE_LIKE_AUTOCORRELATION = 0.95
