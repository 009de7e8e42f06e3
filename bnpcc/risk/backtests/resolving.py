"""Settings read once, so that every window and every worker fits the same model."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from bnpcc._core.estimator import Estimator, Kind
from bnpcc.structure.graphs import as_dag
from bnpcc.structure.vines import VINES


def resolved(model: Kind, names: Sequence[Hashable]) -> Kind:
    """Return an unfitted copy whose settings name no file, and hold nothing that a fit uses up."""
    settings = model.get_params(deep=False)
    dag = settings.get("dag")
    if dag is not None and not (isinstance(dag, str) and dag in VINES):
        settings["dag"] = as_dag(dag, names)
    return type(model)(**{name: _settled(value, names) for name, value in settings.items()})


def _settled(value: Any, names: Sequence[Hashable]) -> Any:
    if isinstance(value, Estimator):
        return resolved(value, names)
    if isinstance(value, dict):
        return {key: _settled(item, names) for key, item in value.items()}
    if isinstance(value, list | Iterator):
        return [_settled(item, names) for item in value]
    return value
