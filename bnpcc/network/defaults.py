"""The statistical defaults of the network, each with its reason."""

# Arcs that PC has missed.

# A link is strong from this partial correlation on. It is then worth 0.03 of log-likelihood a row.
STRONG_PARTIAL_CORRELATION = 0.25
# Arcs are added, the strongest first, up to about this many pair-copulas beside the market's.
PAIRS_PER_COLUMN = 5
# Hundreds of columns have hundreds of such links. Past this many they gain little for their time.
MOST_ADDED_ARCS = 50
# PC's own arcs may need this many pairs, which leaves three parents to each of 1,000 variables.
MOST_PAIRS_OF_PC = 6_000

# A row moves the market's pairs and the background only if it shows over this share of the columns.
MARKET_SEEN_SHARE = 0.1

# How fine each pair's grid is.

# The first depths carry a stress, so their grids reach far into the tails.
TAIL_DEPTHS = 2
# A plan with more terms than this gives such a grid to its first depth only, and a coarse one to
# weak pairs from LIGHT_DEPTH conditioning variables on. That keeps a wide fit quick.
LARGE_PLAN_TERMS = 750
LIGHT_DEPTH = 3

# The check of a broad portfolio.

# A miss is noted if it is larger than this share, and than this many standard errors.
BREADTH_TOLERANCE = 0.05
BREADTH_STANDARD_ERRORS = 2.5
# From this many columns on it is also warned of. Fewer make no broad portfolio.
BROAD_COLUMNS = 6

# The background.

# The candidates for its degrees of freedom. With fewer, the tails that it shares with the pairs
# would thicken the margins.
BACKGROUND_DFS = (20.0, 30.0, 45.0, 80.0, 200.0, 1000.0)
BACKGROUND_FOLDS = 10
# Its recursion. The persistence, alpha + beta, is a half-life of 200 rows.
BACKGROUND_PERSISTENCE = 0.9965
# The usual alpha. A wide matrix takes in more noise with each row, so its alpha is at most the
# second figure over the root of the number of columns.
BACKGROUND_ALPHA = 0.0045
WIDE_BACKGROUND_ALPHA = 0.02
# The long-run matrix has seen the fitted rows' drift, so they show only about half of the alpha
# that later rows want. An estimate is raised by this factor, and counts up to the bound.
UNSEEN_DRIFT = 2.0
MOST_BACKGROUND_ALPHA = 0.012
# The bound on a noise's score, so that one wild value moves the matrix little.
MAX_BACKGROUND_SCORE = 5.0
