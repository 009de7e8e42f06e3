"""Arguments and groups of options that several commands take."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc._core.names import name_of
from bnpcc.cli.parsing import split_names

_PRESETS = {"default": "mi", "paper": "paper-legendre"}
_ANSWERS = {"auto": "auto", "yes": True, "no": False}

Files = Annotated[list[Path], Argument(metavar="FILE", help="Prices or returns.")]
ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A file from `bnpcc fit`.")]
Target = Annotated[Path, Option("--output", "-o", help="The file to write.")]
OptionalTarget = Annotated[Path | None, Option("--output", "-o", help="A .csv or .parquet file.")]
Draws = Annotated[int, Option("--draws", "-n", help="The number of scenarios.")]
SeedOption = Annotated[int | None, Option(help="The same seed gives the same draws.")]
Horizon = Annotated[int | None, Option(help="Periods ahead: 1, or the length of a replay.")]
Scenarios = Annotated[
    Path | None, Option("--scenarios", "--stresses", help="A file of named stresses.")
]
Weights = Annotated[
    str, Option(help="'equal', a list such as 'A=0.6,B=0.4', or a file of positions.")
]
DatedWeights = Annotated[
    str,
    Option(help="'equal', a list such as 'A=0.6,B=0.4', or a file, which may have a row per date."),
]
Dag = Annotated[str | None, Option(help="An edge-list CSV or DOT file, in place of learning.")]
Models = Annotated[str | None, Option(help="Rival models by name, separated by commas.")]
Processes = Annotated[int, Option(help="Processes; -1 is one per core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]


@dataclass(frozen=True)
class ReaderOptions:
    """How to read the data files."""

    kind: Annotated[
        list[str] | None,
        Option(
            help="auto, prices, log, simple, percent or difference. Or by column, as in "
            "'UST10Y=difference'; separate several by commas."
        ),
    ] = None
    columns: Annotated[
        str | None,
        Option(
            help="The assets to keep, separated by commas. With a file of positions, also its "
            "headers by role, as in 'asset=Symbol,quantity=Held'."
        ),
    ] = None
    dayfirst: Annotated[
        bool | None, Option("--dayfirst/--monthfirst", help="How to read 03/04/2024.")
    ] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, Option(help="The code page of a text file.")] = None
    sheet: Annotated[str | None, Option(help="The worksheet to read.")] = None
    missing: Annotated[
        str, Option(help="keep rows where some assets have no value, or drop them.")
    ] = "keep"

    def read(
        self, files: list[Path], as_variables: bool = False, names: list[str] | None = None
    ) -> Any:
        """Read returns; `as_variables` takes a table with no dates and no --kind as it is."""
        from bnpcc.data.reading import read_table
        from bnpcc.data.series.options import Options

        settings = self.settings
        settings["columns"] = names or settings["columns"]
        as_is = as_variables and settings["kind"] == "auto"
        return read_table(files, Options.of(**settings, as_is=as_is))

    def read_for(self, model: Any, files: list[Path]) -> Any:
        """Read a fitted model's own columns, on its own scale."""
        # A model that knows prices was fitted to their changes, with or without dates.
        as_is = not getattr(model, "filter", True) and model.last_prices_ is None
        names = split_names(self.columns) or list(map(str, model.names_))
        reader = self if as_is else self.suited_to(model)
        with self.naming_the_models():
            table = reader.read(files, as_variables=as_is, names=names)
        if isinstance(model, bnpcc.ReturnsModel) and self.missing == "keep":
            table = table.reindex(columns=names)  # the reader drops a column with no return
        return table.rename(columns=partial(name_of, names=model.names_))

    def suited_to(self, model: Any) -> "ReaderOptions":
        """Return the reader of a model's kinds of values; a copula takes whole rows as they are."""
        if isinstance(model, bnpcc.ReturnsModel):
            differenced = tuple(map(str, model.differenced_))
            return _ReaderForModel(**vars(self), differenced=differenced)
        missing = "drop" if self.missing == "keep" else self.missing
        kind = ["log"] if self.settings["kind"] == "auto" else self.kind
        return replace(self, kind=kind, missing=missing)

    @contextmanager
    def naming_the_models(self) -> Iterator[None]:
        """Word a refusal of absent columns for a user who named none."""
        from bnpcc.data.reading import AbsentColumnsError

        try:
            yield
        except AbsentColumnsError as error:
            if self.columns:
                raise
            raise BnpccError(
                f"The model holds {error.detail} Add a column for each, with an empty cell where "
                "it has no value."
            ) from None

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of `read_returns`."""
        kind = self._kinds if self._kinds.keys() - {"*"} else self.kind_of_prices
        return vars(self) | {"kind": kind, "columns": split_names(self.columns)}

    @property
    def kind_of_prices(self) -> str:
        """The kind of the columns that --kind does not name."""
        return self._kinds.get("*", "auto")

    @property
    def _kinds(self) -> dict[str, str]:
        """The kinds that were given, by column; "*" stands for all other columns."""
        kinds: dict[str, str] = {}
        for text in self.kind or ():
            for item in split_names(text) or ():
                name, _, kind = item.rpartition("=")  # a name may hold "=", as in EURUSD=X
                name = name.strip() or "*"
                if kinds.setdefault(name, kind.strip()) != kind.strip():
                    subject = "all columns" if name == "*" else repr(name)
                    raise BnpccError(
                        f"--kind gives two kinds for {subject}. Write it as in "
                        "'prices,UST10Y=difference'."
                    )
        return kinds

    def refuse_unused(self, is_used: Any) -> None:
        """Refuse options that no file would be read by."""
        if not is_used and self.settings != ReaderOptions().settings:
            raise BnpccError("--kind, --columns and the like are for a --replay file. Drop them.")


@dataclass(frozen=True)
class _ReaderForModel(ReaderOptions):
    """The same options, for data that a fitted model is to take."""

    differenced: tuple[str, ...] = ()


@dataclass(frozen=True)
class MarginOptions:
    """How to filter each asset."""

    innovations: Annotated[str | None, Option(help="skewt, student, kernel or empirical.")] = None
    filter: Annotated[
        bool, Option(help="Model each mean and volatility; off for data that is no time series.")
    ] = True
    units: Annotated[str, Option(help="auto, fraction, percent or difference.")] = "auto"
    volatility: Annotated[
        str | None, Option(help="score (the default), garch, gjr, threshold or market.")
    ] = None
    lags: Annotated[
        bool | None, Option(help="Cross-lag terms from the day before; by default where found.")
    ] = None

    def chosen(self) -> dict[str, Any]:
        """Return the settings of `ReturnsModel` that were given."""
        given = {key: value for key, value in vars(self).items() if value is not None}
        for switch in ("lags", "dynamics"):
            if given.get(switch):
                given[switch] = "auto"  # a flag that is on still leaves it to the data
        return given

    def model(self, network: Any = None, as_paper: bool = False) -> Any:
        """Return the unfitted model; what was not given is the default, or as in the paper."""
        usual = bnpcc.ReturnsModel.paper() if as_paper else bnpcc.ReturnsModel()
        return usual.set_params(network=network, **self.chosen())


@dataclass(frozen=True)
class ReturnsOptions(MarginOptions):
    """The same, and how the assets move together over time."""

    dynamics: Annotated[
        bool | None, Option(help="Let the dependence move; by default where the rows bear it out.")
    ] = None
    factors: Annotated[
        str | None, Option(help="Columns, such as an index, that the others load on.")
    ] = None

    def chosen(self) -> dict[str, Any]:
        """Return the settings of `ReturnsModel` that were given."""
        return super().chosen() | {"factors": split_names(self.factors) or None}


@dataclass(frozen=True)
class LearnerOptions:
    """How to learn the graph."""

    alpha: Annotated[float | None, Option(help="The level of PC's tests: 0.05.")] = None
    refine: Annotated[bool | None, Option(help="Add and drop parents after PC.")] = None
    max_depth: Annotated[
        int | None, Option(help="PC's largest conditioning set: 3; -1 is any.")
    ] = None
    method: Annotated[str | None, Option(help="pc, boss, causal-learn-pc, ges or hill-climb.")] = (
        None
    )
    test: Annotated[str | None, Option(help="PC's test: fisherz or copula.")] = None

    def chosen(self) -> dict[str, Any]:
        """Return the options that were given."""
        given = {key: value for key, value in vars(self).items() if value is not None}
        if self.max_depth == -1:
            given["max_depth"] = None
        return given


@dataclass(frozen=True)
class DependenceOptions:
    """Which copula to fit."""

    preset: Annotated[
        str, Option(help="default, paper (the 2018 recipe), or a model that `compare` names.")
    ] = "default"
    dag: Dag = None
    pair: Annotated[str | None, Option(help="mi, parametric, or a family such as student.")] = None
    open_margins: Annotated[str | None, Option(help="auxiliary or integrate.")] = None
    hidden_market: Annotated[
        str | None,
        Option(
            help="yes, no or auto: an unobserved market as every asset's first parent. auto, the "
            "default, adds it where six or more columns share one."
        ),
    ] = None
    background: Annotated[
        str | None,
        Option(
            help="yes, no or auto: one t copula for all the faint links. auto, the default, adds "
            "it unless you give the graph or choose its learner."
        ),
    ] = None
    threads: Annotated[int | None, Option(help="By default one per core.")] = None

    def model(self, margins: MarginOptions, learner: LearnerOptions) -> Any:
        """Return the unfitted model of returns."""
        from bnpcc._core.checks import one_of
        from bnpcc.rivals.by_name import RIVALS, rival

        preset = one_of("--preset", self.preset, (*_PRESETS, *RIVALS))
        name = _PRESETS.get(preset, preset)
        network = rival(name, self.dag)
        known = network.get_params(deep=False)
        asked: dict[str, Any] = {}
        if self.pair:
            asked["pair"] = self.pair
        if self.open_margins:
            asked["open_margins"] = self.open_margins
        for key, answer in (("hidden_market", self.hidden_market), ("background", self.background)):
            if answer:
                asked[key] = _ANSWERS[one_of(f"--{key.replace('_', '-')}", answer, tuple(_ANSWERS))]
        if learner.chosen():
            asked["dag_options"] = (known.get("dag_options") or {}) | learner.chosen()
        if any(key not in known for key in asked) or self.dag not in (None, known.get("dag")):
            raise BnpccError(f"--preset {name} takes no such graph or pair options. Drop them.")
        if self.threads is not None and "n_jobs" in known:
            asked["n_jobs"] = self.threads
        return margins.model(network.set_params(**asked), as_paper=name.startswith("paper"))
