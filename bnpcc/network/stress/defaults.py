"""The statistical defaults of the samplers under conditions, each with its reason."""

# Draws chosen from fewer effective proposals show only those few, so none is returned.
LEAST_SUPPORT = 20
# With fewer effective proposals a 1% tail rests on one or two, so the draws are warned of.
WEAK_SUPPORT = 200
# So are draws worth less than this share of their number, whose errors are three times as large.
WEAK_SHARE = 0.1

# The share of particles that pass each level. The error for a given work is flat from 0.1 to 0.5.
PASSING_SHARE = 0.3
# These give the probability of a rare loss a relative error of about 5%.
FEWEST_PARTICLES = 8_192
# Beyond this many, further moves of the same particles give draws more cheaply.
MOST_PARTICLES = 16_384
# The pair-copulas and the margins are not resolved further out.
LEAST_PROBABILITY = 1e-12
