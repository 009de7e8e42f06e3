"""The statistical defaults of scenarios and stresses, each with its reason."""

# A condition in a tail of less probability is more likely a mistake of units than a stress.
REMOTE_PROBABILITY = 1e-9
# The pair-copulas and the margins are not resolved further out.
UNREACHABLE_PROBABILITY = 1e-12
# Heavy tails give any move some probability, so a move of this many volatilities is doubted too.
UNHEARD_OF_VOLATILITIES = 25
# A crisis builds up, so a replay's later days are judged as moves over this many periods.
BUILD_UP_PERIODS = 9

# The model and a plain regression disagree if their gap passes this share of the larger answer.
WIDE_GAP_SHARE = 0.4
# A gap of fewer standard deviations than this is too small to matter, whatever its share.
WIDE_GAP_SIZE = 0.5

# A table seldom has more than one or two markets closed at once. Stale assets of yet more different
# ages share the last draw, each scaled to its own age.
MOST_MISSED_DRAWS = 3

# A yield in percent has a volatility of 0.01 to 0.3 a period, and a level of a few units. Past
# these bounds a column is more likely quoted in basis points, or as a fraction.
VOLATILITY_IN_BASIS_POINTS = 0.8
LEVEL_IN_BASIS_POINTS = 60.0
VOLATILITY_AS_FRACTION = 0.003
LEVEL_AS_FRACTION = 0.25

# A price has stayed within a range if that is narrower than this many standard deviations of a
# random walk over the same rows. A random walk's own is 1.6 on average, and seldom below this.
# One stock in a hundred is, and the VIX mostly is over two years or more.
RANGE_OF_PRICES = 0.8
# Yields and spreads are bounded, though decades of them pass for a random walk. So a differenced
# column counts unless it has a plain trend.
RANGE_OF_DIFFERENCES = 3.0
# A level is far outside its range at this share of the range's width, and that is worth a warning
# in more than this share of the scenarios.
FAR_BEYOND_RANGE = 0.5
STRAY_SHARE = 0.05
# Unless a walk over the horizon spreads over this share of the range, it is a stress or a crisis
# that takes the level there, and not the length of the horizon.
LONG_FOR_RANGE = 0.2
# A drift whose standard error is below this share of the scenarios' spread is known well enough,
# however large it is. That of a money-market fund over ten days is an example.
DRIFT_ERROR_SHARE = 0.25
