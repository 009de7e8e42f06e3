"""The caller's answers to what a file leaves open."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from bnpcc._core.errors import BnpccError

RETURN_KINDS = ("log", "simple", "percent")
KINDS = ("auto", "prices", *RETURN_KINDS, "difference")


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_returns`, checked."""

    kind: str = "auto"  # of the columns that `kind_by_column` does not name
    kind_by_column: Mapping[str, str] = field(default_factory=dict)
    columns: tuple[str, ...] | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: str = "drop"
    differenced: tuple[str, ...] = ()  # the columns that a fitted model differences
    as_is: bool = False  # whether a table with no dates holds measurements
    levels_only: bool = False  # whether assets may be absent or empty, as in one day's prices
    intraday: bool = False  # whether times of day count, even with one row a day

    @classmethod
    def of(cls, kind: Any = "auto", columns: Any = None, **others: Any) -> Self:
        """Take the arguments as a caller writes them."""
        by_column = {}
        if isinstance(kind, Mapping):
            by_column = {str(name).strip(): value for name, value in kind.items()}
            kind = by_column.pop("*", "auto")
        return cls(kind=kind, kind_by_column=by_column, columns=_as_names(columns), **others)

    def __post_init__(self) -> None:
        kinds = {f"The kind of {name!r}": kind for name, kind in self.kind_by_column.items()}
        for subject, kind in {"kind": self.kind, **kinds}.items():
            if not isinstance(kind, str) or kind not in KINDS:
                raise BnpccError(f"{subject} must be one of {', '.join(KINDS)}; got {kind!r}.")
        if self.missing not in ("drop", "keep"):
            raise BnpccError(f'missing must be "drop" or "keep"; got {self.missing!r}.')
        if self.dayfirst not in (None, True, False):
            raise BnpccError(f"dayfirst must be True, False or None; got {self.dayfirst!r}.")
        if self.decimal not in (None, ".", ","):
            raise BnpccError(f'decimal must be "." or ","; got {self.decimal!r}.')
        for name, value in (("encoding", self.encoding), ("sheet", self.sheet)):
            if not isinstance(value, str | None):
                raise BnpccError(f"{name} must be a name; got {value!r}.")
        if self.columns is not None and not 0 < len(self.columns) == len(set(self.columns)):
            raise BnpccError(
                f"columns must name at least one asset, and each once; got {list(self.columns)}."
            )

    def wants(self, asset: str) -> bool:
        """Tell whether an asset is to be read."""
        return self.columns is None or asset in self.columns

    def names(self, label: str) -> bool:
        """Tell whether the caller has named this label as an asset."""
        return label in (self.columns or ()) or label in self.kind_by_column

    def kind_of(self, asset: str) -> str:
        """Return the kind that the caller, or else the model, gives an asset; or "auto"."""
        if asset in self.kind_by_column:
            return self.kind_by_column[asset]
        if asset in self.differenced:
            # Beside the returns of other assets, it holds changes already.
            return "log" if self.kind in RETURN_KINDS else "difference"
        return self.kind


def _as_names(columns: object) -> tuple[str, ...] | None:
    if columns is None:
        return None
    if isinstance(columns, str):
        return (columns.strip(),)
    if not isinstance(columns, Iterable):
        raise BnpccError(f"columns must be a list of asset names; got {columns!r}.")
    return tuple(str(name).strip() for name in columns)
