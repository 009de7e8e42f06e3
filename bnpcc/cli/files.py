"""The files that commands open and write."""

from pathlib import Path
from typing import Any

import bnpcc
from bnpcc._core.errors import BnpccError


def open_model(path: Path, of_returns: bool = False) -> Any:
    """Load a model of a whole table."""
    model = bnpcc.load(path)
    if of_returns and isinstance(model, bnpcc.BayesianNetwork):
        raise BnpccError(f"{path} holds a BayesianNetwork. Give a model of returns.")
    if of_returns and not isinstance(model, bnpcc.ReturnsModel):
        raise BnpccError(f"{path} holds a copula with no margins. Give a file from `bnpcc fit`.")
    return model


def check_target(target: Path | None, *inputs: Any, is_table: bool = False) -> None:
    """Refuse, before any work, an output that cannot be written or that is an input."""
    from bnpcc.saving.output import refuse_overwrite, refuse_unwritable, table_suffix

    if target is not None:
        refuse_overwrite(target, [path for path in inputs if isinstance(path, str | Path)])
        refuse_unwritable(target)
        if is_table:
            table_suffix(target)


def write_frame(target: Path | None, frame: Any) -> str:
    """Write a table with its index, if a file was named; return the line that says so."""
    from bnpcc.saving.output import write_table

    if target is None:
        return ""
    write_table(target, [frame.reset_index(drop=frame.index.names == [None])])
    return f"\nWrote {target}"
