"""The backtest's statistical defaults, each with its reason."""

# Four years of days hold ten breaches of a 99% VaR, and still follow a change of regime.
WINDOW = 1000

# The customary size of a test. It decides only the words beside a p-value.
SIGNIFICANCE = 0.05

# With fewer expected breaches, the lower of two VaRs wins nearly every sample, right or not.
FEWEST_EXPECTED_BREACHES = 5

# The shape of the generalised Pareto tail from which the p-value of Z2 is simulated: that of a t
# with 5 degrees of freedom. The number of breaches makes most of Z2's spread, so it matters little.
TAIL_SHAPE = 0.2

# The book's own GJR-GARCH is refitted between refits once the holdings have changed so far that
# its past losses correlate less than this with those that it was fitted to: as when a long book
# goes short, and its volatility answers rises instead of falls.
SAME_BOOK_CORRELATION = 0.9

# A past row enters the book's own series if at least this share of the holdings had a price on
# it. A weekend on which one coin traded says nothing of a book of stocks.
FEWEST_PRICED_SHARE = 0.5
