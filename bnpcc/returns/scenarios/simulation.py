"""Paths of returns, in chunks of bounded size."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Floats
from bnpcc._core.checks import flag, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_HORIZON
from bnpcc._core.notes import warn
from bnpcc._core.threads import thread_count, thread_map
from bnpcc.network.conditions import unresolved_tails
from bnpcc.network.noise import sobol_source
from bnpcc.network.stress.sampler import Stressed
from bnpcc.returns.dependence import NetworkDependence
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.scenarios.conditions import read_conditions

_CHUNK_VALUES = 2**23
_BLOCK_VALUES = 2**21  # of the first day, drawn under its conditions at once
_MOST_PATHS = 32_768  # in a chunk: each has a place for every moving pair
_PART_PATHS = 4_096
_MOST_NOISES = 6_000  # in a path whose total is given


class Simulation:
    """One request for paths; `facts` says, once they are drawn, what a stress did."""

    def __init__(
        self,
        fitted: Fitted,
        horizon: int = 1,
        *,
        given: Any = None,
        do: Any = None,
        given_total: Any = None,
        given_path: Any = None,
        sobol: bool = False,
    ) -> None:
        self.fitted, self.horizon = fitted, whole_number("horizon", horizon, 1, MAX_HORIZON)
        self.facts: dict[str, Any] = {}
        self._conditions = read_conditions(fitted, self.horizon, given, do, given_total, given_path)
        self._sobol, part = flag("sobol", sobol), fitted.dependence
        self._network = part.network if isinstance(part, NetworkDependence) else None
        if self._sobol and self._conditions:
            raise BnpccError("sobol does not go with given or do; leave it off.")
        if (self._sobol or self._conditions) and self._network is None:
            raise BnpccError(
                f"given, do and sobol need a CopulaNetwork; this model has a "
                f"{type(part.copula).__name__}. Refit with one, or leave them out."
            )
        if self._conditions.totals and self.horizon * len(fitted.names) > _MOST_NOISES:
            raise BnpccError(
                f"given_total takes up to {_MOST_NOISES:,} returns per path, and {self.horizon} "
                f"days of {len(fitted.names)} assets are more. Shorten the horizon."
            )

    def chunks(self, n: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield daily log returns, shaped (paths, days, assets)."""
        step = int(
            np.clip(_CHUNK_VALUES // (len(self.fitted.names) * self.horizon), 1, _MOST_PATHS)
        )
        done = 0
        for paths in (
            self._conditioned(n, step, rng) if self._conditions else self._free(n, step, rng)
        ):
            yield paths
            done += len(paths)
            progress.advance("Drawing scenarios", done, n)
        for note in self.facts.get("notes", ()):
            warn(note)

    def _free(self, n: int, step: int, rng: np.random.Generator) -> Iterator[Floats]:
        fitted, network, days = self.fitted, self._network, self.horizon
        now, extra = fitted.present.forecast_state, fitted.margins.zero_returns.width
        width = extra + (network.runner.width if network else 0)
        source = sobol_source(width * days, rng) if self._sobol else None
        draw = network.drawer(now.dependence, days) if network else None
        for rows in _sizes(n, step):
            noise = (
                source(rows).reshape(rows, days, width)
                if source
                else rng.random((rows, days, width))
            )
            idle = noise[:, :, width - extra :].copy()
            if draw:
                u = draw(np.ascontiguousarray(noise[:, :, : width - extra]))
            else:
                u = fitted.dependence.draw(now.dependence, rows, days, rng)
            yield self._to_returns(u, idle)

    def _to_returns(self, u: Floats, idle: Floats) -> Floats:
        fitted, out = self.fitted, np.empty(u.shape)
        n_jobs = getattr(fitted.dependence.copula, "n_jobs", 1)
        threads = thread_count(n_jobs) if len(u) > 1000 else 1
        # Parts that stay in the processor's cache, but not so small that calls cost more.
        count = max(threads, len(u) // _PART_PATHS)
        edges = np.linspace(0, len(u), 1 + count).astype(int).tolist()

        def work(rows: slice) -> None:
            with np.errstate(over="ignore", invalid="ignore"):  # the outputs refuse an overflow
                z, now = (
                    fitted.margins.to_innovations(u[rows].swapaxes(0, 1)),
                    fitted.present.forecast_state,
                )
                for day, returns in enumerate(
                    fitted.margins.days(z, idle[rows].swapaxes(0, 1), now.margins)
                ):
                    out[rows, day] = returns

        thread_map(work, list(map(slice, edges, edges[1:])), threads)
        return out

    def _conditioned(self, n: int, step: int, rng: np.random.Generator) -> Iterator[Floats]:
        from bnpcc.returns.scenarios.daily import DayByDay
        from bnpcc.returns.scenarios.explanation import explain
        from bnpcc.returns.scenarios.rejection import Rejection
        from bnpcc.returns.scenarios.totals import WholePaths

        fitted, network, conditions = self.fitted, self._network, self._conditions
        assert network is not None
        sampler: Rejection | WholePaths | DayByDay
        sampler = Rejection(lambda paths, own: self._free(paths, step, own), conditions)
        if not (conditions.totals and sampler.pays(n, rng)):
            kind = WholePaths if conditions.totals else DayByDay
            sampler = kind(fitted, network, conditions, self.horizon)
        sums = np.zeros((self.horizon, len(fitted.names)))
        for block in _sizes(
            n, step if conditions.totals else max(1, _BLOCK_VALUES // len(fitted.names))
        ):
            for paths in sampler.draw(block, step, rng):
                sums += paths.sum(axis=0)
                yield paths
        explained = explain(fitted, network.runner.plan, conditions, sums / n)
        trust = _trust([day for day in sampler.results if day], n)
        notes = [*self._past_the_grid(), *trust.pop("notes", ()), *explained["notes"]]
        self.facts.update(explained | trust | {"notes": list(dict.fromkeys(notes))})

    def _past_the_grid(self) -> list[str]:
        assert self._network is not None
        margins, runner = self.fitted.margins, self._network.runner
        means, volatility = (
            x[0] for x in margins.filter.next(self.fitted.present.forecast_state.margins.forecast)
        )
        levels, factors = {}, margins.factors.columns
        for i, bound in self._conditions.on(0).items():
            if not len(factors) or i in factors:
                own, z = margins.innovations[i], (np.array(bound[:2]) - means[i]) / volatility[i]
                levels[runner.positions[i]] = float(own.below(z)[0]), float(own.cdf(z)[1])
        return unresolved_tails(levels, runner.plan, runner.pairs)


def _trust(days: list[list[Stressed]], n: int) -> dict[str, Any]:
    """Sum up the sampler's results, each a list over the blocks of paths."""
    if not days:
        return {}
    shares = [x.probability and x.probability * len(x.noise) / n for x in days[0]]
    return {
        "effective_size": float(min(sum(x.effective_size for x in day) for day in days)),
        "probability": None if len(days) > 1 or None in shares else sum(x or 0.0 for x in shares),
        "notes": [note for day in days for x in day for note in x.notes][:1],
    }


def _sizes(total: int, step: int) -> Iterator[int]:
    return (min(step, total - start) for start in range(0, total, step))
