"""The caller's answers to what a file leaves open."""

from dataclasses import dataclass

from bnpcc._core.errors import BnpccError

KINDS = ("auto", "prices", "log", "simple", "percent", "difference")


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_returns`, checked."""

    kind: str = "auto"
    columns: tuple[str, ...] | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: str = "drop"
    as_is: bool = False  # whether a table with no dates holds measurements

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise BnpccError(f"kind must be one of {', '.join(KINDS)}; got {self.kind!r}.")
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
