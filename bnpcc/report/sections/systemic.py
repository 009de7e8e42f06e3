"""The assets whose distress matters most to the portfolio."""

from bnpcc._core.notes import held_notes
from bnpcc.report.markup import block, heading, table, text
from bnpcc.report.sections.book import BookUnderModel
from bnpcc.risk.systemic.measuring import systemic_risk
from bnpcc.risk.systemic.result import systemic_parts

_DRAWS = 100_000
_DRAWS_IF_WIDE = 40_000
_MOST_ASSETS = 100  # the work grows with the number of pairs
_KEY = (
    "The system is this portfolio. An asset's Delta CoVaR is the rise in the system's value at "
    "risk when that asset falls by its own value at risk, against a median period. Its marginal "
    "shortfall is its own mean loss when the system is past its value at risk. Neither is a "
    "measure of cause."
)


def systemic(held: BookUnderModel) -> list[str]:
    """Rank the assets by the system's Delta CoVaR."""
    assets = len(held.model.names_)
    if assets < 2:
        return []
    title = heading("Systemic risk")
    if assets > _MOST_ASSETS:
        return [title, text(f"Past {_MOST_ASSETS} assets, run `bnpcc systemic` for these figures.")]
    with held_notes():  # those of the portfolio's risk are the same
        n = _DRAWS_IF_WIDE if held.is_wide else _DRAWS
        found = systemic_risk(held.model, held.weights, n=n, seed=held.rng)
    lead, cells = systemic_parts(found)
    return [block(title, text(f"{lead} {_KEY}"), table(cells))]
