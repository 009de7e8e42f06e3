"""Paths of returns, in chunks of bounded size."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Floats
from bnpcc._core.checks import number
from bnpcc._core.errors import BnpccError, collected_warnings, warn
from bnpcc._core.threads import thread_count, thread_map
from bnpcc.margins.asset import AssetMargin
from bnpcc.network.conditions import by_name
from bnpcc.network.joint import JointCopula
from bnpcc.network.model import CopulaNetwork, runner_of
from bnpcc.network.noise import sobol_source

_CHUNK_VALUES = 2**21
_REMOTE, _OUT_OF_REACH = 1e-6, 1e-12  # tail probabilities


@dataclass
class Simulation:
    """One request for paths; `facts` says, once they are drawn, how far a stress can be trusted."""

    margins: Mapping[Hashable, AssetMargin]
    network: JointCopula
    horizon: int
    given: Any = None
    do: Any = None
    sobol: bool = False
    facts: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._bounds: dict[Hashable, tuple[float, float]] = {}
        self._levels = {key: self._to_copula_scale(key) for key in ("given", "do")}
        if self.sobol and self._bounds:
            raise BnpccError("sobol does not go with given or do; leave it off.")
        if (self.sobol or self._bounds) and not isinstance(self.network, CopulaNetwork):
            raise BnpccError(
                f"given, do and sobol need a CopulaNetwork; this model has a "
                f"{type(self.network).__name__}. Refit with one, or leave them out."
            )

    def chunks(self, n: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield daily log returns, shaped (paths, days, assets)."""
        done = 0
        for uniforms in self._uniform_chunks(n, rng):
            yield self._to_returns(uniforms)
            done += len(uniforms)
            progress.advance("Drawing scenarios", done, n)
        for note in self.facts.get("notes", ()):
            warn(note)

    def _uniform_chunks(self, n: int, rng: np.random.Generator) -> Iterator[Floats]:
        width, network = len(self.margins), self.network
        step = max(1, _CHUNK_VALUES // (width * self.horizon))
        if not isinstance(network, CopulaNetwork) or not (self.sobol or self._bounds):
            for rows in _sizes(n, step):
                yield np.array(network.sample(rows * self.horizon, seed=rng)).reshape(
                    rows, -1, width
                )
        elif self.sobol:
            source = sobol_source(width * self.horizon, rng)
            for rows in _sizes(n, step):
                yield (
                    runner_of(network)
                    .draw(source(rows).reshape(-1, width))
                    .reshape(rows, -1, width)
                )
        else:
            for block in _sizes(n, _CHUNK_VALUES // width):
                first_day = self._first_day(network, block, n, rng)
                for part in np.array_split(first_day, -(-block // step)):
                    later = runner_of(network).draw(
                        rng.random((len(part) * (self.horizon - 1), width))
                    )
                    shape = (len(part), self.horizon - 1, width)
                    yield np.concatenate([part[:, None], later.reshape(shape)], axis=1)

    def _first_day(
        self, network: CopulaNetwork, rows: int, n: int, rng: np.random.Generator
    ) -> Floats:
        given, do = self._levels["given"], self._levels["do"]
        with collected_warnings() as notes:
            draws = network.sample(rows, seed=rng, given=given, do=do)
        facts, found = self.facts, draws.attrs
        facts["notes"] = list(dict.fromkeys([*facts.get("notes", ()), *notes]))
        if found:
            facts["effective_size"] = facts.get("effective_size", 0.0) + found["effective_size"]
            share = found["probability"] and found["probability"] * rows / n
            facts["probability"] = share and facts.get("probability", 0.0) + share
        return np.asarray(draws.to_numpy())

    def _to_returns(self, paths: Floats) -> Floats:
        def convert(item: tuple[int, Hashable]) -> None:
            column, name = item
            margin = self.margins[name]
            innovations = margin.innovations.ppf(np.ascontiguousarray(paths[:, :, column]))
            returns = margin.garch.simulate(innovations, margin.following)
            if name in self._bounds:  # against rounding
                returns[:, 0] = returns[:, 0].clip(*self._bounds[name])
            paths[:, :, column] = returns

        threads = thread_count(getattr(self.network, "n_jobs", 1))
        thread_map(convert, list(enumerate(self.margins)), threads if len(paths) > 1000 else 1)
        return paths

    def _to_copula_scale(self, argument: str) -> dict[Hashable, Any]:
        conditions = by_name(argument, getattr(self, argument), self.margins)
        levels: dict[Hashable, Any] = {}
        for name, value in conditions.items():
            place = f"{argument}[{name!r}]"
            is_interval = argument == "given" and isinstance(value, tuple | list)
            low, high = _interval(place, value) if is_interval else [number(place, value)] * 2
            self._bounds[name] = low, high
            below, above = self._probabilities(name, low, high)
            _doubt_tail(place, value, min(1 - below, above))
            ends = (None if low == -np.inf else below, None if high == np.inf else above)
            levels[name] = ends if is_interval else below
        return levels

    def _probabilities(self, name: Hashable, low: float, high: float) -> list[float]:
        margin = self.margins[name]
        z = (np.array([low, high]) - margin.following.mean) / np.sqrt(margin.following.variance)
        return list(margin.innovations.cdf(z).tolist())


def _interval(place: str, value: Any) -> list[float]:
    if len(value) != 2:
        raise BnpccError(f"{place} must be a value or (low, high); got {value!r}.")
    ends = zip(value, (-np.inf, np.inf), strict=True)
    low, high = (end if x is None or x == end else number(place, x) for x, end in ends)
    if not low < high:
        raise BnpccError(f"{place} is an empty interval: {value!r}. Put low below high.")
    return [low, high]


def _doubt_tail(place: str, value: Any, probability: float) -> None:
    hint = "Conditions are one day's log returns in the data's units: -0.03 for a fall of 3%."
    if probability < _OUT_OF_REACH:
        raise BnpccError(f"{place} = {value!r} is beyond the reach of the model. {hint}")
    if probability < _REMOTE:
        warn(f"{place} = {value!r} lies in a tail of probability {probability:.1g}. {hint}")


def _sizes(total: int, step: int) -> Iterator[int]:
    return (min(step, total - start) for start in range(0, total, step))
