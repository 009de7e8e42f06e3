"""Arguments and groups of options that several commands take."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc._core.names import name_of
from bnpcc.cli.parsing import parse_conditions, split_names

Files = Annotated[list[Path], Argument(metavar="FILE", help="Prices or returns.")]
ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A file from `bnpcc fit`.")]
Target = Annotated[Path, Option("--output", "-o", help="The file to write.")]
OptionalTarget = Annotated[Path | None, Option("--output", "-o", help="A .csv or .parquet file.")]
Draws = Annotated[int, Option("--draws", "-n", help="The number of scenarios.")]
SeedOption = Annotated[int | None, Option(help="The same seed gives the same draws.")]
Horizon = Annotated[int, Option(help="Periods ahead.")]
Weights = Annotated[str, Option(help="'equal', a list such as 'A=0.6,B=0.4', or a file.")]
Dag = Annotated[str | None, Option(help="An edge-list CSV or DOT file, in place of learning.")]
Models = Annotated[str | None, Option(help="Rival models by name, separated by commas.")]
Processes = Annotated[int, Option(help="Processes; -1 is one per core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]


@dataclass(frozen=True)
class Reader:
    """How to read the data files."""

    kind: Annotated[str, Option(help="auto, prices, log, simple, percent or difference.")] = "auto"
    columns: Annotated[str | None, Option(help="The assets to keep, separated by commas.")] = None
    dayfirst: Annotated[
        bool | None, Option("--dayfirst/--monthfirst", help="How to read 03/04/2024.")
    ] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, Option(help="The code page of a text file.")] = None
    sheet: Annotated[str | None, Option(help="The worksheet to read.")] = None

    def read(self, files: list[Path], model: Any = None) -> Any:
        """Read the files; for a model, its own columns on its own scale."""
        settings: dict[str, Any] = vars(self) | {"columns": split_names(self.columns)}
        if model is None:
            return bnpcc.read_returns(files, **settings)
        if self.kind == "auto":  # a copula takes its uniforms as they are
            kinds = {"difference": "difference", None: "log"}
            settings["kind"] = kinds.get(getattr(model, "units_", None), "auto")
        settings["columns"] = settings["columns"] or list(map(str, model.names_))
        return bnpcc.read_returns(files, **settings).rename(
            columns=partial(name_of, names=model.names_)
        )


@dataclass(frozen=True)
class Margins:
    """How to filter each asset."""

    innovations: Annotated[str | None, Option(help="skewt, student, kernel or empirical.")] = None
    filter: Annotated[bool, Option(help="AR-GARCH; off for data that is no time series.")] = True
    units: Annotated[str, Option(help="auto, fraction, percent or difference.")] = "auto"

    def model(self, network: Any = None, usual: str = "skewt") -> Any:
        """Return the unfitted model of returns."""
        settings: dict[str, Any] = vars(self) | {"innovations": self.innovations or usual}
        return bnpcc.ReturnsModel(network, **settings)


@dataclass(frozen=True)
class Learner:
    """How to learn the graph."""

    alpha: Annotated[float | None, Option(help="The level of PC's tests: 0.05.")] = None
    refine: Annotated[bool | None, Option(help="Add and drop parents after PC.")] = None
    max_depth: Annotated[
        int | None, Option(help="PC's largest conditioning set: 3; -1 is any.")
    ] = None
    method: Annotated[str | None, Option(help="pc, causal-learn-pc, ges or hill-climb.")] = None
    test: Annotated[str | None, Option(help="PC's test: fisherz or copula.")] = None

    def chosen(self) -> dict[str, Any]:
        """Return the options that were given."""
        given = {key: value for key, value in vars(self).items() if value is not None}
        return given | ({"max_depth": None} if self.max_depth == -1 else {})


@dataclass(frozen=True)
class Dependence:
    """Which copula to fit."""

    preset: Annotated[
        str, Option(help="default, paper (the 2018 recipe), or a model that `compare` names.")
    ] = "default"
    dag: Dag = None
    pair: Annotated[str | None, Option(help="mi, gaussian, student or parametric.")] = None
    open_margins: Annotated[str | None, Option(help="auxiliary or integrate.")] = None
    threads: Annotated[int | None, Option(help="By default one per core.")] = None

    def model(self, margins: Margins, learner: Learner) -> Any:
        """Return the unfitted model of returns."""
        from bnpcc._core.checks import one_of
        from bnpcc.comparison import RIVALS, rival

        aliases = {"default": "mi", "paper": "paper-legendre"}
        name = aliases.get(one_of("--preset", self.preset, (*aliases, *RIVALS)), self.preset)
        network = rival(name, self.dag)
        known = network.get_params(deep=False)
        options = learner.chosen() and (known.get("dag_options") or {}) | learner.chosen()
        asked = {"pair": self.pair, "open_margins": self.open_margins, "dag_options": options}
        asked = {key: value for key, value in asked.items() if value}
        if any(key not in known for key in asked) or self.dag not in (None, known.get("dag")):
            raise BnpccError(f"--preset {name} takes no such graph or pair options. Drop them.")
        if self.threads is not None and "n_jobs" in known:
            asked["n_jobs"] = self.threads
        usual = "kernel" if name.startswith("paper") else "skewt"
        return margins.model(network.set_params(**asked), usual)


@dataclass(frozen=True)
class Stress:
    """Conditions on the first period's log returns."""

    given: Annotated[
        list[str] | None, Option(help="Such as 'SPX<=-0.03' or 'WTI=0.05'; may be repeated.")
    ] = None
    do: Annotated[
        list[str] | None, Option(help="An intervention, such as 'WTI=0.05'; may be repeated.")
    ] = None

    def conditions(self, model: Any) -> dict[str, Any]:
        """Return the `given` and `do` arguments."""
        return {
            key: parse_conditions(key, texts or [], model.names_)
            for key, texts in vars(self).items()
        }
