"""The statistical defaults of portfolio risk, each with its reason."""

# With fewer draws past the VaR, neither the shortfall nor its error means anything.
LEAST_TAIL_DRAWS = 10
# A Monte Carlo error above this share of the shortfall comes from a few extreme draws.
DOUBTFUL_ERROR = 0.1
# A loss that is expected fewer times than this, in a history as long as the model's, is so far
# beyond the data that its probability is an extrapolation.
LEAST_EXPECTED_CASES = 0.01
# A hedge is good enough when a further step would cut less than this share of the shortfall,
# which is far below the Monte Carlo error.
HEDGE_TOLERANCE = 3e-4
# The search needs two or three steps. One that takes this many is following a free profit.
MOST_HEDGE_STEPS = 12

# Thinning the draws that are far from the tail. Narrower models are quick anyway, and their risk
# then uses exactly the draws of `sample`.
FEWEST_THINNED_COLUMNS = 60
# With six pilot draws per column, the regression's own error is a fifth of the residual variance.
PILOT_PER_COLUMN = 6
FEWEST_PILOT_DRAWS = 3_000
# Where the pilot is a larger share of all draws, there is little left to save.
LARGEST_PILOT_SHARE = 0.2
# The threshold is a low quantile of the pilot's worst draws, which needs this many of them.
FEWEST_TAIL_POINTS = 100
# The share of the tail that may fall among the thinned draws, and how many each of those stands
# for. The error at the lowest level then grows by about a tenth, and at higher ones hardly at all.
MISSED_SHARE = 0.02
THINNING = 10

# Few books are levered this many times, so plain weights with a larger gross sum are money.
MOST_LEVERAGE = 10
# Prices move between a broker's export and the model's last row. A larger ratio than this is more
# likely a wrong unit, a split or a missing multiplier.
WIDEST_PRICE_RATIO = 1.15
# A user's formula may be much further from the broker's mark.
WIDEST_INSTRUMENT_RATIO = 3.0
# A value is taken as in another currency only if that explains its size this many times better.
BETTER_CURRENCY_FIT = 5.0
# Few yields have passed this many percent, so a higher level is more likely in basis points.
HIGHEST_YIELD = 60.0
# About how many units of each small currency buy a dollar. Vendors quote these per 100 or per
# 1,000, which only a rate's size shows. Each has stayed within a factor of three of its figure
# since 2000.
SMALL_CURRENCIES = {
    "CLP": 700,
    "COP": 3_000,
    "HUF": 270,
    "IDR": 12_000,
    "INR": 60,
    "ISK": 110,
    "JPY": 115,
    "KRW": 1_200,
    "PHP": 50,
    "THB": 35,
    "TWD": 31,
    "VND": 20_000,
}
