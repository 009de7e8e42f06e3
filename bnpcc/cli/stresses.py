"""Stresses and views, as options and as a file of named scenarios."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import warn
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.parsing import parse_conditions, parse_views

_Repeated = list[str] | None


@dataclass(frozen=True)
class StressOptions:
    """Conditions on log returns."""

    given: Annotated[
        _Repeated,
        Option(help="On the first period, such as 'SPX<=-0.03' or 'WTI=0.05'; may be repeated."),
    ] = None
    do: Annotated[
        _Repeated, Option(help="An intervention, such as 'WTI=0.05'; may be repeated.")
    ] = None
    given_total: Annotated[
        _Repeated, Option(help="Over the whole horizon, such as 'SPX<=-0.1'; may be repeated.")
    ] = None
    replay: Annotated[
        Path | None, Option(help="Prices or returns, whose days --from and --to are replayed.")
    ] = None
    first: Annotated[
        str | None, Option("--from", metavar="DATE", help="The first day replayed: 2020-03-09.")
    ] = None
    last: Annotated[str | None, Option("--to", metavar="DATE", help="The last one.")] = None
    replay_columns: Annotated[
        str | None, Option(help="The assets to replay; the others are drawn.")
    ] = None

    def arguments(self, model: Any, reader: ReaderOptions, horizon: int | None) -> dict[str, Any]:
        """Return the conditions as `sample` takes them, with a horizon if one is asked or due."""
        found: dict[str, Any] = {
            key: parse_conditions(key.replace("_", "-"), texts, model.names_)
            for key in ("given", "do", "given_total")
            if (texts := getattr(self, key))
        }
        if self.replay:
            found["given_path"] = path = self._replayed(self.replay, model, reader)
            if horizon is not None and horizon < len(path):
                raise BnpccError(
                    f"The replay has {len(path):,} periods, and --horizon is {horizon}. Leave "
                    "--horizon out, or narrow --from and --to."
                )
            horizon = horizon or len(path)
        elif self.first or self.last or self.replay_columns:
            raise BnpccError("--from, --to and --replay-columns need a file: add --replay FILE.")
        return found | ({} if horizon is None else {"horizon": horizon})

    def _replayed(self, file: Path, model: Any, reader: ReaderOptions) -> Any:
        from bnpcc._core.checks import listing
        from bnpcc._core.names import name_of

        own = replace(reader, columns=self.replay_columns or reader.columns).suited_to(model)
        table = own.read([file])
        if table.attrs["bnpcc"]["fractions"] and getattr(model, "units_", None) == "percent":
            table = 100 * table
        table = self._days(file, table).rename(columns=lambda x: name_of(x, model.names_))
        if strangers := [name for name in table if name not in model.names_]:
            warn(f"The replay passes over {listing(strangers)}, which the model does not hold.")
        table = table.drop(columns=strangers).dropna(axis=1, how="all")
        if table.empty:
            raise BnpccError(
                f"On those days {file} has no return of the model's {listing(model.names_)}. "
                "Name other days, or another file."
            )
        if gaps := list(table.columns[table.isna().any()]):
            warn(
                f"In the replay {listing(gaps)} lack a one-period return on some days, as around "
                "a holiday. Those are drawn, given the others."
            )
        return table

    def _days(self, file: Path, table: Any) -> Any:
        from bnpcc.data.table.notes import when

        if not (self.first or self.last):
            return table
        if table.index.dtype.kind != "M":
            raise BnpccError(f"{file} has no dates. Leave out --from and --to to replay all of it.")
        for option, text in (("--from", self.first), ("--to", self.last)):
            _check_date(option, text)
        days = table.loc[self.first : self.last]
        span = f"{file} has returns from {when(table.index[0])} to {when(table.index[-1])}"
        if days.empty:
            raise BnpccError(f"No day lies between --from and --to: {span}.")
        dates = table.index.strftime("%Y-%m-%d")
        if (self.first or "9") < dates[0][: len(self.first or "")] or (self.last or "") > dates[-1]:
            warn(f"The replay is cut short to {len(days):,} periods: {span}.")
        return days


def _check_date(option: str, text: str | None) -> None:
    import re

    import pandas as pd

    is_iso = text is None or re.fullmatch(r"\d{4}-\d\d(-\d\d([ T][\d:]+)?)?", text)
    if not is_iso or (text and pd.isna(pd.to_datetime(text, errors="coerce"))):
        raise BnpccError(f"Cannot read {option} {text!r}. Write a date as 2020-03-09.")


@dataclass(frozen=True)
class ViewOptions:
    """One's own means and volatilities."""

    mean: Annotated[
        _Repeated,
        Option("--mean", "--mean-view", help="Your own per period: 'SPX=0'; may be repeated."),
    ] = None
    volatility: Annotated[
        _Repeated,
        Option("--volatility-view", help="Your own per period: 'WTI=0.05'; may be repeated."),
    ] = None

    def arguments(self, model: Any) -> dict[str, Any]:
        """Return the arguments of `with_views`, if any."""
        if not (self.mean or self.volatility):
            return {}
        if not hasattr(model, "with_views"):
            raise BnpccError("A copula has no means or volatilities. Give a file from `bnpcc fit`.")
        return {
            "mean": parse_views("mean", self.mean or [], model.names_),
            "volatility": parse_views("volatility-view", self.volatility or [], model.names_),
        }

    def applied(self, model: Any) -> tuple[Any, list[str]]:
        """Return the model under the views, and the note that states them."""
        if not (views := self.arguments(model)):
            return model, []
        viewed = model.with_views(**views)
        return viewed, viewed.notes_[len(model.notes_) :]
