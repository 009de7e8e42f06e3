"""How much of the past a model keeps, and when it doubts a price, each with its reason."""

# Fitted rows that a late or corrected price can still change. A month covers any vendor's delay,
# and is long enough to show a price that froze before the fit.
REVISABLE_FITTED_ROWS = 25
# Later rows that can still be changed: a year, which is five times the advised wait for a refit.
REVISABLE_ROWS = 250
# The last rows, about a year, that show on which weekdays a table or an asset has a price.
CALENDAR_ROWS = 250
# An asset with a price on under this share of a weekday's rows is closed on that weekday.
CLOSED_SHARE = 0.05
# Easter shuts most European markets for two weekdays, so such a gap needs no precedent.
USUAL_CLOSURE = 2
# The lunar new year shuts Taipei for up to eight weekdays. No holiday is longer.
LONGEST_CLOSURE = 8
# Rows without a price after which an asset has ended, and unchanged prices in a row after which
# it has frozen. A fit judges its columns by the same two counts.
ENDED_ROWS = 25
FROZEN_ROWS = 10
# In rows, for the plain regression that a stress is held against: a desk's usual year.
REGRESSION_HALF_LIFE = 250
# So many prices in a row that all shift by one factor were adjusted, and not corrected: a week.
ADJUSTED_PRICES = 5
# The log ratio of two versions of one price that is past any dividend, and so a split or a unit.
OTHER_BASIS = 0.2
# Rows after which a refit is due, as the backtest refits by default.
REFIT_ROWS = 50
