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
