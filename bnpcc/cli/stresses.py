"""Stresses and views, as options."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, warn
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.parsing import parse_conditions, parse_values

_Repeated = list[str] | None

CONDITION_KEYS = ("given", "do", "given_total", "shock")


@dataclass(frozen=True)
class StressOptions:
    """Conditions on the moves. -10% is a simple return, and a bare number a log return."""

    given: Annotated[
        _Repeated,
        Option(help="On the first period: 'SPX<=-3%' or 'UST10Y=+50bp'; may be repeated."),
    ] = None
    do: Annotated[_Repeated, Option(help="An intervention: 'WTI=+5%'; may be repeated.")] = None
    given_total: Annotated[
        _Repeated, Option(help="Over the whole horizon: 'SPX<=-10%'; may be repeated.")
    ] = None
    shock: Annotated[
        _Repeated, Option(help="Move these and hold the others still: 'SPX=-10%'; may be repeated.")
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
            for key in CONDITION_KEYS
            if (texts := getattr(self, key))
        }
        if self.replay:
            path = self._replayed(self.replay, model, reader)
            if horizon is not None and horizon < len(path):
                raise BnpccError(
                    f"The replay has {len(path):,} periods, and --horizon is {horizon}. Leave "
                    "--horizon out, or narrow --from and --to."
                )
            found["given_path"] = path
            horizon = horizon or len(path)
        elif self.first or self.last or self.replay_columns:
            raise BnpccError("--from, --to and --replay-columns need a file: add --replay FILE.")
        if horizon is not None:
            found["horizon"] = horizon
        return found

    def _replayed(self, file: Path, model: Any, reader: ReaderOptions) -> Any:
        """Read the days to replay. The frame's attrs keep the moves across holidays."""
        from bnpcc._core.checks import listing
        from bnpcc._core.names import name_of
        from bnpcc.data.table.spans import spanning_returns, with_reopening_rows

        own = replace(reader, columns=self.replay_columns or reader.columns).suited_to(model)
        table = with_reopening_rows(own.read([file]))
        facts = table.attrs["bnpcc"]
        if facts["fractions"] and getattr(model, "units_", None) == "percent":
            table.loc[:, ~table.columns.isin(facts.get("differenced", ()))] *= 100
        table = self._days(file, table).rename(columns=lambda x: name_of(x, model.names_))
        if strangers := [name for name in table if name not in model.names_]:
            text = f"The replay passes over {listing(strangers)}, which the model does not hold."
            warn(Note(text, "scenario.replay_other_columns", columns=strangers))
        table = table.drop(columns=strangers)
        if table.isna().all(axis=None) and not (spanning_returns(table)[1] > 0).any():
            raise BnpccError(
                f"On those days {file} has no return of the model's {listing(model.names_)}. "
                "Name other days, or another file."
            )
        return table

    def _days(self, file: Path, table: Any) -> Any:
        from bnpcc.data.table.notes import when

        if not (self.first or self.last):
            return table
        if table.index.dtype.kind != "M":
            raise BnpccError(f"{file} has no dates. Leave out --from and --to to replay all of it.")
        _check_date("--from", self.first)
        _check_date("--to", self.last)
        days = table.loc[self.first : self.last]
        span = f"{file} has returns from {when(table.index[0])} to {when(table.index[-1])}"
        if days.empty:
            raise BnpccError(f"No day lies between --from and --to: {span}.")
        earliest, latest = table.index[[0, -1]].strftime("%Y-%m-%d")
        starts_before = self.first and self.first < earliest[: len(self.first)]
        ends_after = self.last and self.last[: len(latest)] > latest
        if starts_before or ends_after:
            text = f"The replay is cut short to {len(days):,} periods: {span}."
            warn(Note(text, "scenario.replay_cut_short", dates=days.index[[0, -1]]))
        return days


def _check_date(option: str, text: str | None) -> None:
    import pandas as pd

    if text is None:
        return
    is_iso = re.fullmatch(r"\d{4}-\d\d(-\d\d([ T][\d:]+)?)?", text)
    if not is_iso or pd.isna(pd.to_datetime(text, errors="coerce")):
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
        names = model.names_
        example = "'A=0.02', a bare number per period and in the data's units"
        return {
            "mean": parse_values("mean", self.mean or [], names, example),
            "volatility": parse_values("volatility-view", self.volatility or [], names, example),
        }

    def applied(self, model: Any) -> tuple[Any, list[str]]:
        """Return the model under the views, and the note that states them."""
        if not (views := self.arguments(model)):
            return model, []
        viewed = model.with_views(**views)
        return viewed, viewed.notes_[len(model.notes_) :]
