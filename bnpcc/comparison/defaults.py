"""The statistical defaults of comparisons, checks and posteriors, each with its reason."""

# A model ties with the best if its gap is within so many standard errors: about a 5% test.
TIE_STANDARD_ERRORS = 2

# Under so many held-out rows, a mean score has no standard error worth the name.
FEWEST_HELD_OUT = 5

# A check has a test per variable, so the usual 5% would flag one in every wide table.
DOUBTFUL_P_VALUE = 0.01

# Moving dependence is checked by draws from so many days, spread over the rows. More would add
# little, since correlations move slowly, and each day costs a pass through the whole network.
CHECKED_DAYS = 40

# Between the best acceptance rates of a random walk in one dimension (0.44) and in many (0.23).
TARGET_ACCEPTANCE = 0.35

# Chains count as converged below this split R-hat, and above so many effective draws: the mean is
# then known to a seventh of the posterior's standard deviation.
LARGEST_R_HAT = 1.05
FEWEST_EFFECTIVE_DRAWS = 50

# Comparing periods. Their rows are permuted in blocks, which must be long enough to be independent.
# Two equal periods in ten blocks can be dealt out in 126 ways, so p-values reach down to 0.008.
BLOCKS_IN_ALL = 10
# A short period still needs several blocks, or too few ways are left.
FEWEST_BLOCKS_IN_A_PERIOD = 3
# A link is said to have come, gone or changed at this p-value or below.
CHANGE_LEVEL = 0.05

# The test of the simplifying assumption takes as many bins as the 2018 recipe does, or fewer where
# they would hold too few rows for a rank correlation to be nearly normal.
SIMPLIFYING_BINS = 4
SIMPLIFYING_BIN_ROWS = 30
# It tries the child's strongest parents alone, since each further one costs power.
SIMPLIFYING_VARIABLES = 4
