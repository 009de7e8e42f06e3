"""The model of a table of returns."""

import os
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import draw_count, flag, generator, one_of, printable, whole_number
from bnpcc._core.errors import BnpccError, collected_warnings, warn
from bnpcc._core.estimator import Estimator, require_fit, unfitted
from bnpcc._core.limits import MAX_HORIZON
from bnpcc._core.threads import single_blas_thread
from bnpcc.data.table.checking import as_table, check_fittable, pseudo_observations
from bnpcc.data.table.oddities import find_oddities
from bnpcc.data.table.units import UNITS, find_units, reader_facts, to_prices
from bnpcc.margins.asset import AssetMargin, fit_margin
from bnpcc.margins.innovations import INNOVATIONS
from bnpcc.margins.notes import margin_notes
from bnpcc.network.joint import JointCopula
from bnpcc.network.model import CopulaNetwork
from bnpcc.returns import outputs
from bnpcc.returns.filtering import filter_rows, later_rows
from bnpcc.returns.history import History
from bnpcc.returns.scenarios import Simulation
from bnpcc.saving.encoding import from_saved, to_saved
from bnpcc.saving.model_file import write_model
from bnpcc.saving.values import State, floats, require, texts

MIN_ROWS = 50


class ReturnsModel(Estimator):
    """An AR(1)-GARCH(1,1) filter per asset, and a copula of their innovations.

    Methods that take `returns` filter the rows after the last one seen onward from there, and
    any before it again from the start. Rows are recognised by date, or else by value.

    Parameters
    ----------
    network : CopulaNetwork or a model from `bnpcc.comparison`, optional
        A copy of it is fitted to the ranks of the residuals.
    innovations : {"skewt", "student", "kernel", "empirical"}
        The last two follow the residuals, and have a skew-t's tails beyond them.
    filter : bool
        False keeps each mean and variance constant, for data that is no time series.
    units : {"auto", "fraction", "percent", "difference"}
        Whether 0.01 or 1 is a log return of 1%, or the values are plain differences.

    Attributes
    ----------
    network_ : CopulaNetwork or the like
    names_, units_, sources_
    margins_ : DataFrame
        Per asset: parameters, convergence and the p-values of tests on the residuals.
    last_prices_ : Series or None
    notes_ : list of str
        What the reader, the margins and the network dropped, assumed or found odd.
    """

    network_: Any
    names_: list[Hashable]
    units_: str
    sources_: list[str]
    last_prices_: pd.Series | None
    notes_: list[str]
    _margins: dict[Hashable, AssetMargin]
    _history: History

    def __init__(
        self,
        network: JointCopula | None = None,
        *,
        innovations: str = "skewt",
        filter: bool = True,
        units: str = "auto",
    ) -> None:
        self.network = network
        self.innovations = innovations
        self.filter = filter
        self.units = units

    @classmethod
    def paper(cls, basis: str = "legendre", **settings: Any) -> Self:
        """Return `CopulaNetwork.paper` with kernel margins, unfitted; `settings` change it."""
        return cls(CopulaNetwork.paper(basis), innovations="kernel").set_params(**settings)

    def fit(self, returns: Any, y: None = None) -> Self:
        """Fit to log returns, oldest first."""
        fitted, network = unfitted(self), self._template()
        ranks = fitted._fit_margins(returns)
        fitted.network_ = network.fit(ranks)
        fitted.notes_ += fitted.network_.notes_
        return self._become(fitted)

    def logpdf(self, returns: Any) -> Floats:
        """Return each row's log density given the rows before it."""
        uniforms, of_margins = self._filtered(returns)
        return np.asarray(of_margins + self.network_.logpdf(uniforms))

    def score(self, returns: Any, y: None = None) -> float:
        """Return the mean log density, as scikit-learn's model selection expects."""
        return float(self.logpdf(returns).mean())

    def uniforms(self, returns: Any) -> pd.DataFrame:
        """Put returns on the copula scale: F(return | the asset's earlier returns)."""
        return self._filtered(returns)[0]

    def rosenblatt(self, returns: Any) -> pd.DataFrame:
        """Return F(return | its past and its parents): independent uniforms if all is right."""
        uniforms = self.uniforms(returns)
        return self.network_.rosenblatt(uniforms)

    def update(self, returns: Any) -> Self:
        """Take in the rows after the last one seen, with no refit; scenarios then start there."""
        table = self._checked(returns)
        later = later_rows(self._margins, self._history, table)
        if later.empty:
            warn(f"No row is later than the model's {self._history.describe()}; nothing changes.")
            return self
        prices = self._prices_from(reader_facts(returns))
        if prices is None and self.last_prices_ is not None:
            prices = to_prices(later.sum(), self.last_prices_, self.units_)
        self._margins = {
            name: replace(m, following=m.garch.filter(later[name].to_numpy(), m.following)[2])
            for name, m in self._margins.items()
        }
        self._history = self._history.extended(later)
        self._publish(prices)
        return self

    def sample(
        self,
        n: int,
        *,
        horizon: int = 1,
        seed: Seed = None,
        given: Mapping[Any, Any] | None = None,
        do: Mapping[Any, float] | None = None,
        output: str = "log",
        paths: bool = False,
        sobol: bool = False,
        start_prices: Any = None,
    ) -> pd.DataFrame:
        """Draw `n` scenarios of the `horizon` days after the last one seen.

        Parameters
        ----------
        given, do : dict, optional
            As in `CopulaNetwork.sample`, in log returns of the first day.
        output : {"log", "simple", "prices"}
            Returns over the whole horizon, or the prices at its end.
        paths : bool
            Give a row per (path, day), with that day's own return or its price.
        sobol : bool
            Use scrambled Sobol points; not with `given` or `do`.
        start_prices : dict or Series, optional
            In place of `last_prices_`.

        Returns
        -------
        DataFrame
            With `given`, its `attrs` hold "effective_size", "probability" and "notes".
        """
        simulation = self._simulation(horizon, given, do, sobol)
        rows = draw_count(n, len(self.names_) * (horizon if flag("paths", paths) else 1))
        parts = self._frames(simulation, rows, seed, output, paths, start_prices)
        scenarios = pd.concat(parts)
        scenarios.attrs.update(simulation.facts)
        return scenarios

    def summary(self) -> str:
        """Describe the data, the margins, the network and every note."""
        require_fit(self, "network_")
        source = f" ({', '.join(self.sources_)})" if self.sources_ else ""
        kind = "AR(1)-GARCH(1,1)" if self.filter else "Constant mean and variance"
        margins = (
            self.margins_.drop(columns=["constant", "omega"])
            .rename(index=str)
            .rename(index=printable)
        )
        own_notes = [note for note in self.notes_ if note not in self.network_.notes_]
        lines = [
            printable(f"{len(self.names_)} assets, {self._history.describe()}{source}"),
            f"\n{kind}, {self.innovations} innovations:",
            margins.to_string(float_format="{:.3g}".format),
            f"\n{self.network_.summary()}",
            *(f"Note: {printable(note)}" for note in own_notes),
        ]
        return "\n".join(lines)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, for `bnpcc.load`."""
        require_fit(self, "network_")
        write_model(path, to_saved(self))

    def _template(self) -> JointCopula:
        """Return an unfitted copy of the network."""
        network = CopulaNetwork() if self.network is None else self.network
        if not isinstance(network, JointCopula):
            raise BnpccError(f"network must be a CopulaNetwork or a rival model; got {network!r}.")
        return unfitted(network)

    def _fit_margins(self, returns: Any) -> pd.DataFrame:
        """Fit all but the network; return the ranks of the residuals."""
        one_of("innovations", self.innovations, INNOVATIONS)
        table = as_table(returns, "returns")
        check_fittable(table, "returns", MIN_ROWS)
        self.names_ = list(table.columns)
        self._history, facts = History.of(table, flag("filter", self.filter)), reader_facts(returns)
        self.units_, units_note, doubtful = find_units(self.units, table, facts)
        self._margins = {}
        residuals = np.empty(table.shape)
        with single_blas_thread():
            for i, (name, column) in enumerate(table.items()):
                self._margins[name], residuals[:, i] = fit_margin(
                    name, column.to_numpy(), self.innovations, self.filter
                )
                progress.advance("Filtering returns", i + 1, len(self.names_))
        read, (serious, mild) = facts.get("notes", []), margin_notes(self._margins)
        if self.filter:
            oddities = find_oddities(table, is_ratio=self.units_ == "fraction")
            serious += [note for note in oddities if note not in read]
        (serious if doubtful else mild).append(units_note)
        for note in serious:
            warn(note)
        self.notes_ = [note for note in (*read, *serious, *mild) if note]
        self.sources_ = list(facts.get("sources", ()))
        self._publish(self._prices_from(facts))
        return pd.DataFrame(pseudo_observations(residuals), table.index, table.columns)

    def _prices_from(self, facts: Mapping[str, Any]) -> Any:
        known = facts.get("last_prices")
        return [known[name] for name in self.names_] if known else None

    def _publish(self, prices: Any) -> None:
        self.margins_ = pd.DataFrame([m.row() for m in self._margins.values()], self.names_)
        self.last_prices_ = None if prices is None else pd.Series(prices, self.names_)

    def _checked(self, returns: Any) -> pd.DataFrame:
        require_fit(self, "network_")
        return as_table(returns, "returns", self.names_)

    def _count_seen(self, returns: Any) -> int:
        """Return how many leading rows are not later than those seen."""
        with collected_warnings():  # filtering the same rows raises them
            return self._history.count_seen(self._checked(returns))

    def _filtered(self, returns: Any) -> tuple[pd.DataFrame, Floats]:
        table = self._checked(returns)
        return filter_rows(self._margins, self._history if self.filter else None, table)

    def _simulation(self, horizon: int, given: Any, do: Any, sobol: bool = False) -> Simulation:
        require_fit(self, "network_")
        days = whole_number("horizon", horizon, 1, MAX_HORIZON)
        return Simulation(self._margins, self.network_, days, given, do, flag("sobol", sobol))

    def _frames(
        self, simulation: Simulation, n: int, seed: Seed, output: str, paths: bool, prices: Any
    ) -> Iterator[pd.DataFrame]:
        start = None
        if one_of("output", output, outputs.OUTPUTS) == "prices":
            start = outputs.starting_prices(prices, self.last_prices_, self.names_, self.units_)
        elif prices is not None:
            raise BnpccError('start_prices is for output="prices"; set that or leave it out.')
        elif output == "simple" and self.units_ == "difference":
            raise BnpccError("Plain differences have no simple returns. Ask for log or prices.")
        chunks = simulation.chunks(n, generator(seed))
        return outputs.frames(chunks, self.names_, output, paths, self.units_, start)

    def _saved_settings(self) -> dict[str, Any]:
        # The fitted copy has the same settings, and holds a graph that was given as a file.
        network = self.network and getattr(self, "network_", self.network)
        return super()._saved_settings() | {"network": network}

    def _to_state(self) -> State:
        return {
            "network": to_saved(self.network_),
            "margins": [margin.to_state() for margin in self._margins.values()],
            "history": self._history.to_state(),
            "last_prices": None if self.last_prices_ is None else self.last_prices_.tolist(),
            "units": self.units_,
            "sources": self.sources_,
            "notes": self.notes_,
        }

    def _restore(self, state: State) -> Self:
        self.network_ = from_saved(state["network"], JointCopula)  # type: ignore[type-abstract]
        self.names_ = list(self.network_.names_)
        width = len(self.names_)
        require(len(state["margins"]) == width, "the margins do not match the network")
        margins = map(AssetMargin.from_state, state["margins"])
        self._margins = dict(zip(self.names_, margins, strict=True))
        self._history = History.from_state(state["history"], width)
        self.units_ = one_of("units", state["units"], UNITS)
        self.sources_, self.notes_ = texts(state["sources"]), texts(state["notes"])
        self._publish(state["last_prices"] and floats(state["last_prices"], width))
        return self
