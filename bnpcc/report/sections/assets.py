"""The data, each asset's margin, and every check that one fails."""

from typing import Any

import pandas as pd

from bnpcc._core.display import bullets
from bnpcc._core.figures import amount, p_value, percent
from bnpcc._core.notes import Note
from bnpcc.data.table.notes import when
from bnpcc.report.markup import block, folded, formatted, heading, table, text
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.returns.present.defaults import REFIT_ROWS
from bnpcc.returns.summary import variable_table
from bnpcc.returns.transforms import count_seen
from bnpcc.returns.updating import refit_line

_LEVEL = 0.001  # as in the fit's notes: strict, because every asset is tested
_TESTS = {
    "ljung_box_p": "autocorrelation is left",
    "arch_lm_p": "volatility clustering is left",
    "ks_p": "the distribution does not fit",
}
_MOST_UNFOLDED = 25


def data_used(model: Any) -> str:
    """Say what the model was fitted to."""
    if not isinstance(model, ReturnsModel):
        names = ", ".join(map(str, model.names_))
        return (
            f"{model.n_rows_:,} rows on the copula scale. {len(model.names_)} variables: {names}."
        )
    history = fitted_of(model).present.history
    date = "" if history.last is None else f"As of {when(history.last)}. "
    source = f" ({', '.join(model.sources_)})" if model.sources_ else ""
    kind = "assets" if model.filter else "variables"
    return f"{date}{len(model.names_)} {kind}, {history.describe()}{source}."


def staleness(model: ReturnsModel, data: Any) -> list[Note]:
    """Say if the model lags behind its data, or is due for a refit."""
    fitted = fitted_of(model)
    found = []
    if data is not None and model.filter and (later := len(data) - count_seen(fitted, data)):
        line = f"The risk figures leave out the data's last {later:,} rows: update the model first."
        found.append(Note(line, "update.model_behind", values={"rows": later}))
    if fitted.rows_since_fit >= REFIT_ROWS:
        found.append(Note(refit_line(fitted), "update.refit_due"))
    return found


def margins(model: ReturnsModel) -> list[str]:
    """List every failed check, and then each asset's filter."""
    record = fitted_of(model).record
    failed = [
        (name, *failure)
        for name, row in model.margins_.iterrows()
        for failure in _failures(row, model.filter)
    ]
    title = record.title
    if record.innovations != "auto":
        title += f"; {record.innovations.replace('skewt', 'skew-t')} innovations"
    lead = f"{title}. Failed checks, with tests at {_LEVEL:.1%}: {len(failed) or 'none'}."
    pieces = [heading("Single assets"), text(lead)]
    if failed:
        cells = pd.DataFrame(failed, columns=["asset", "failed check", "finding"])
        pieces.append(table(cells.set_index("asset")))
    whole = table(_filter_cells(model) if model.filter else _variable_cells(model))
    if len(model.names_) > _MOST_UNFOLDED:
        whole = folded(f"All {len(model.names_)} margins", whole)
    return [block(*pieces), whole]


def _filter_cells(model: ReturnsModel) -> pd.DataFrame:
    units = fitted_of(model).column_units
    volatilities = [
        amount(size, digits=3) if is_differenced else percent(size / units.whole)
        for size, is_differenced in zip(
            model.margins_["next_volatility"], units.differenced, strict=True
        )
    ]
    columns = {
        "next_volatility": ("next volatility", str),
        "persistence": ("persistence", "{:.3f}"),
        "df": ("degrees of freedom", "{:.1f}"),
        "skew": ("skew", "{:z.2f}"),
        "ljung_box_p": ("Ljung-Box p", p_value),
        "arch_lm_p": ("ARCH-LM p", p_value),
        "ks_p": ("K-S p", p_value),
    }
    return formatted(model.margins_.assign(next_volatility=volatilities), "asset", columns)


def _variable_cells(model: ReturnsModel) -> pd.DataFrame:
    frame = variable_table(fitted_of(model))
    columns: dict[str, Any] = {key: (key, str if key == "margin" else amount) for key in frame}
    columns["ks_p"] = ("K-S p", p_value)
    return formatted(frame, "variable", columns)


def _failures(row: pd.Series, in_time: bool) -> list[tuple[str, str]]:
    found = [
        (finding, f"p = {row[key]:.5f}" if row[key] >= 1e-5 else "p < 0.00001")
        for key, finding in _TESTS.items()
        if row[key] < _LEVEL and (in_time or key == "ks_p")
    ]
    if not row["converged"]:
        found.append(("the fit did not converge", "typical parameters stand in"))
    if row["df"] < 2.2:
        found.append(("the variance barely exists", f"{row['df']:.2f} degrees of freedom"))
    if row["persistence"] > 0.9995 and row["persistence"] - row["beta"] > 0.001:
        found.append(("volatility does not revert", f"persistence {row['persistence']:.4f}"))
    return found


def notes(texts: list[str]) -> list[str]:
    """List what the reader and the fit dropped, assumed or found odd."""
    return [heading("Warnings and notes"), bullets(texts)] if texts else []
