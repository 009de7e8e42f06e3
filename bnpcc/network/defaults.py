"""The statistical defaults of the network, each with its reason."""

# Which kind of network is fitted.

# Columns from which hidden_market="auto" makes the market a hidden parent. From here on, a learned
# sparse graph loses part of the market's variance and much of its lower tail.
HIDDEN_MARKET_COLUMNS = 40
# The same for parametric pairs. They are too slow for the dense graph that goes with the market,
# so it waits until a dense graph would be cut down to hubs and clusters anyway.
PARAMETRIC_HIDDEN_MARKET_COLUMNS = 156
# "auto" needs the first principal component to hold this share of the table's variance, and the
# columns to measure it with this precision. With less there is no market to speak of.
MARKET_SHARE = 0.08
MARKET_PRECISION = 8.0
# A row moves the pairs with the hidden market only if it shows more than this share of the columns.
MARKET_SEEN_SHARE = 0.1
# A learned graph with this share of all possible arcs is completed before its pairs move, since a
# pair that is independent in the long run need not be so on each day.
NEARLY_COMPLETE = 0.5
# A sparser one has its open margins closed, up to this many columns.
# Beyond them, closing adds too many arcs.
MOST_CLOSED_COLUMNS = 40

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
