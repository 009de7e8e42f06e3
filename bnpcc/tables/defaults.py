"""The statistical defaults of the network of a table, each with its reason."""

# Variables.

# A category has a multiplier for each term, so the work grows with the square of their number.
MOST_CATEGORIES = 30
# A column of numbers is taken state by state if it shows at most so many values, and its margin
# leaves at most this probability to all others.
MOST_STATES = 12
MOST_UNSEEN_MASS = 0.01

# Terms.

# The log Bayes factor that a term needs, beyond the log of the number of its rivals.
TERM_EVIDENCE = 1.0
# What it needs besides if it adds an arc to the graph.
ARC_EVIDENCE = 2.0
# No term has more multipliers than this, unless it is an arc's first.
MOST_MULTIPLIERS = 400
# The prior variance of an arc's first term is at least this, so that an adjustment for a
# confounder is not shrunk.
LEAST_ARC_VARIANCE = 1.0
# A rule with no exception has no finite estimate. This bound leaves it odds of millions to one.
MOST_VARIANCE = 400.0
# A location that passes through some rows, with a scale that shrinks onto them, has an unbounded
# likelihood. So the terms of the log scale are held to this variance, and added terms may spend one
# effective parameter for so many rows, or the last number if that is more.
MOST_SCALE_VARIANCE = 0.1
ROWS_PER_PARAMETER = 10
FREE_PARAMETERS = 20

# The reference's tails, from normal to heavy; see `mininfo`. Terms are chosen under the middle one,
# which one wild row cannot sway.
TAIL_BENDS = (1000.0, 3.0, 1.5)

# Gaps are drawn anew, and the network refitted, this many times. They start from a Gaussian copula,
# which already has the linear dependence.
GAP_ROUNDS = 2

# Inference.

# Unknown variables are summed over exactly if they have at most so many joint states.
MOST_JOINT_STATES = 4096
# Otherwise a row gets this many weighted points, and is warned of if they are worth under so many.
POINTS = 2048
FEWEST_EFFECTIVE = 100
