"""The statistical defaults of structure learning, each with its reason."""

# The size of a graph.

# The pair-copulas that a refined graph may call for. That is a complete graph on 155 columns.
PAIR_BUDGET = 12_000
# Past that budget, the pairs within clusters may take this share of it. The hubs take the rest.
CLUSTER_SHARE = 0.6

# Refinement.

# The model refines its graph where curved dependence is worth this much log-likelihood per row and
# pair of columns. Filtered returns have about 0.001, and measurements 0.01 or more.
CURVED_GAIN = 0.003
# The deviance that an arc must remove, in each of the sparse candidate graphs.
REFINEMENT_PENALTIES = (16, 8, 4, 2)
# The held-out log-likelihood by which each must beat the dense graph. A clearly sparse graph may
# tie. One that is merely thinned may not, since fitted pairs shrink weak arcs better than this.
REFINEMENT_HANDICAPS = (-2, -1, 4, 5)
# Joint tails with fewer degrees of freedom betray a common volatility, which leaves no two
# variables quite independent. A sparse graph must then win by so much more.
HEAVY_TAIL_DF = 25
HEAVY_TAIL_HANDICAP = 8
REFINEMENT_FOLDS = 4
# The factor model's shares in the correlations that a candidate is scored under, and what a
# variable must gain to take another share than the rest.
FACTOR_BLENDS = (0.0, 0.5, 1.0)
OWN_BLEND_GAIN = 2.0

# The Student-t copula that approximates a whole table.

MAX_STATISTICAL_FACTORS = 20
# The deviance that each of their parameters must remove: between the charges of AIC and BIC.
FACTOR_PARAMETER_CHARGE = 4

# A hidden market.

# One factor fits any three correlations exactly, and would leave nothing to learn.
MIN_COLUMNS_FOR_MARKET = 4
# Among fewer, one factor swallows real arcs, so a market is assumed only if it is asked for.
FEWEST_FOR_MARKET = 6
# Among fewer columns, sparser graphs with other loadings often fit as well as the true one.
COLUMNS_FOR_A_CLEAR_MARKET = 10
# Under this median loading, there is hardly a market to take out.
WEAK_LOADING = 0.2
# Over this loading, a column is nearly the market itself.
INDEX_LOADING = 0.97

# Searches over orders. A penalty is in log-likelihood per parent, as a multiple of log(rows).

# Twice the charge of BIC, as in Andrews et al. (2023). BIC itself lets chance arcs in.
BOSS_PENALTY = 1.0
# The likelihood of the shocks is only roughly right, so its chance gains are larger.
STRUCTURAL_PENALTY = 1.5

# The shocks of the structural model.

# Daily returns over their recent volatility have about five degrees of freedom.
SHOCK_DF = 5.0
# RiskMetrics' decay for daily data. The moving average is this share of the scale, and the long-run
# mean is the rest, so that a run of unchanged prices cannot take the scale to zero.
VOLATILITY_DECAY = 0.94
MOVING_SHARE = 0.9
# From a robust start, further steps of reweighted least squares change no graph.
REWEIGHTING_STEPS = 3
# A column with more gaps than this share loses those rows for all columns. Filled cells know
# nothing of direction, and so many of them would drown the cells that do.
MOST_FILLED_SHARE = 0.2

# The evidence for an arrow.

# A z-score above this has a chance of 0.6% if both directions fit equally well.
IDENTIFYING_EVIDENCE = 2.5
# Standard errors come from sums over blocks of rows, since volatility persists for weeks. A short
# table gets shorter blocks, so that it has at least so many.
BLOCK_ROWS = 50
FEWEST_BLOCKS = 20
# Elliptical shocks pass this chi-square, of two degrees of freedom, once in a thousand tables.
ELLIPTICAL_CHI_SQUARE = 13.8
# The search has chosen the order that looks least elliptical. In simulations that adds up to 0.25
# per variable to the mean of the statistic, so the bar rises by twice as much.
SEARCH_ALLOWANCE = 0.5
# A further hidden factor casts doubt on arrows if it passes BIC. To be taken out it must pay an
# arc's penalty per loading, or it could win by merely copying a column that drives several others.
DOUBTING_FACTOR_PENALTY = 0.5
# The z-score at which the two shocks of an arc are taken to be dependent.
DEPENDENT_SHOCKS = 4.0
# The z-score at which a named factor is taken to be an index that contains the columns.
OPPOSED_SHOCKS = 3.0
