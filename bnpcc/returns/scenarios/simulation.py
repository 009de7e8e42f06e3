"""One request for paths, answered in chunks of bounded size by the sampler that suits it."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Floats
from bnpcc._core.checks import flag, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_HORIZON
from bnpcc._core.notes import Note, inform, recorded_notes, warn
from bnpcc.network.program import Role
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.measurements import latent_note
from bnpcc.returns.scenarios.conditions import Event, read_path_conditions, read_shock
from bnpcc.returns.scenarios.paths import PathGenerator, missed_draws_for, network_of

if TYPE_CHECKING:
    from bnpcc.returns.scenarios.daily import DayByDay
    from bnpcc.returns.scenarios.rejection import Rejection
    from bnpcc.returns.scenarios.row_by_row import RowByRow
    from bnpcc.returns.scenarios.whole_paths import WholePaths

_CHUNK_VALUES = 2**23
_BLOCK_VALUES = 2**21  # of the first day, drawn under its conditions at once
_MOST_PATHS = 32_768  # in a chunk: each has a state for every time-varying pair
_MOST_DRAWS = 131_072  # in a chunk of a network's free one-day draws, which share one state
_MOST_RETURNS = 6_000  # in a path that is sampled as a whole


class Simulation:
    """One request for paths from a model's present state.

    Every path covers the whole move since each asset's last price. Once the paths are drawn,
    `facts` says what a stress did; without conditions it stays empty. Its "notes" are those of
    the whole request, which also travel by the usual channel.
    """

    def __init__(
        self,
        fitted: Fitted,
        horizon: int = 1,
        *,
        given: Any = None,
        do: Any = None,
        given_total: Any = None,
        given_path: Any = None,
        event: Event | None = None,
        shock: Any = None,
        sobol: bool = False,
    ) -> None:
        self.fitted = fitted
        self.horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
        self.facts: dict[str, Any] = {}
        self._sobol = flag("sobol", sobol)
        self._network = network_of(fitted)
        with recorded_notes() as notes:
            self._conditions = read_path_conditions(
                fitted,
                self.horizon,
                given=given,
                do=do,
                given_total=given_total,
                given_path=given_path,
                event=event,
            )
            if shock is not None:
                if self._conditions:
                    raise BnpccError(
                        "A shock holds all other columns still, so it goes with no other "
                        "condition. Put every move in the shock, or leave the shock out."
                    )
                self._conditions = read_shock(fitted, shock)
            self._refuse_what_cannot_be_drawn()
        self._notes: list[Note] = []
        self._keep(notes)
        self._missed = self._missed_periods()
        self._generator = PathGenerator(fitted, self.horizon, missed_draws_for(self._missed))

    @property
    def is_stress(self) -> bool:
        """Whether the request has any condition."""
        return bool(self._conditions)

    @property
    def is_shock(self) -> bool:
        """Whether every move is given, so that nothing is drawn."""
        return self._conditions.shock is not None

    def chunks(self, n: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield each period's log returns or differences, shaped (paths, periods, assets)."""
        values_per_path = len(self.fitted.names) * self.horizon
        shares_state = self._network and self.horizon == 1 and not self._conditions
        most_paths = _MOST_DRAWS if shares_state else _MOST_PATHS
        step = int(np.clip(_CHUNK_VALUES // values_per_path, 1, most_paths))
        if self._conditions.shock is not None:
            chunks = self._shocked(self._conditions.shock, n, step)
        elif self._conditions:
            chunks = self._conditioned(n, step, rng)
        else:
            chunks = self._free(step, n, rng)
        done = 0
        for paths in chunks:
            yield paths
            done += len(paths)
            progress.advance("Drawing scenarios", done, n)

    def noise(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw the random numbers of `n` free paths, a row each, for `totals`."""
        if self._sobol:
            return self._generator.sobol_noise(rng)(n)
        return self._generator.noise(n, rng)

    def totals(self, noise: Floats) -> Floats:
        """Return the moves over the horizon of the free paths that these rows of noise lead to."""
        state = self.fitted.present.forecast_state
        return np.asarray(self._generator.paths(state, noise, self._missed).sum(axis=1))

    def _refuse_what_cannot_be_drawn(self) -> None:
        conditions = self._conditions
        if self._sobol and conditions:
            raise BnpccError("sobol does not go with conditions such as given or do; leave it off.")
        if self._network is None and (self._sobol or conditions.days or conditions.totals):
            raise BnpccError(
                f"given, do and sobol need a CopulaNetwork; this model has a {self._copula_name}. "
                "Refit with one, or leave them out."
            )
        if conditions.totals:
            self._refuse_long_paths("given_total")

    def _refuse_long_paths(self, request: str) -> None:
        assets = len(self.fitted.names)
        if self.horizon * assets > _MOST_RETURNS:
            raise BnpccError(
                f"{request} takes up to {_MOST_RETURNS:,} returns per path, and {self.horizon} "
                f"days of {assets} assets are more. Shorten the horizon."
            )

    @property
    def _copula_name(self) -> str:
        return type(self.fitted.dependence.copula).__name__

    def _missed_periods(self) -> Floats:
        """Return the periods since each last price, unless the conditions fix all those moves."""
        missed = self.fitted.missed_periods
        is_open = missed > 0
        for column, bound in self._conditions.on(0).items():
            is_open[column] &= bound.role is Role.BOUND
        return missed if is_open.any() else np.zeros(len(missed))

    def _keep(self, notes: list[Note]) -> None:
        for note in notes:
            inform(note)
            if note not in self._notes:
                self._notes.append(note)

    def _free(self, step: int, n: int, rng: np.random.Generator) -> Iterator[Floats]:
        generator = self._generator
        noise = generator.sobol_noise(rng) if self._sobol else partial(generator.noise, rng=rng)
        for paths in _sizes(n, step):
            yield generator.paths(self.fitted.present.forecast_state, noise(paths), self._missed)

    def _shocked(self, moves: Floats, n: int, step: int) -> Iterator[Floats]:
        for count in _sizes(n, step):
            paths = np.zeros((count, self.horizon, len(moves)))
            paths[:, 0] = moves
            yield paths
        self.facts.update(
            conditions=self._conditions.descriptions,
            mean_moves=dict(zip(self.fitted.names, moves.tolist(), strict=True)),
            shock=True,
            notes=list(self._notes),
        )

    def _conditioned(self, n: int, step: int, rng: np.random.Generator) -> Iterator[Floats]:
        from bnpcc.returns.scenarios.explanation import explain

        conditions = self._conditions
        sampler = self._sampler(n, step, rng)
        if conditions.event:
            block = n  # its samplers stream, and must not start again for each block
        elif conditions.totals:
            block = step
        else:
            block = max(1, _BLOCK_VALUES // len(self.fitted.names))
        sums = np.zeros((self.horizon, len(self.fitted.names)))
        for count in _sizes(n, block):
            for paths in sampler.draw(count, step, rng):
                sums += paths.sum(axis=0)
                yield paths
        with recorded_notes() as notes:
            self.facts.update(explain(self.fitted, conditions, sums / n, sampler.results))
        self._keep(notes)
        self.facts["notes"] = list(self._notes)

    def _sampler(
        self, n: int, step: int, rng: np.random.Generator
    ) -> "Rejection | WholePaths | DayByDay | RowByRow":
        from bnpcc.returns.scenarios.daily import DayByDay
        from bnpcc.returns.scenarios.rejection import Rejection
        from bnpcc.returns.scenarios.row_by_row import RowByRow
        from bnpcc.returns.scenarios.whole_paths import WholePaths

        conditions = self._conditions
        network = self._network
        if conditions.totals or conditions.event:
            rejection = Rejection(partial(self._free, step), conditions)
            is_long = self.horizon * len(self.fitted.names) > _MOST_RETURNS
            has_no_other_way = network is None or is_long
            if rejection.is_feasible(rng) and (has_no_other_way or rejection.is_quick(n)):
                return rejection
        if self.fitted.discrete and not (conditions.totals or conditions.event):
            return RowByRow(self.fitted.discrete, conditions, self.horizon)
        if self.fitted.discrete:  # only the copula scale has a sampler of whole paths
            warn(latent_note("Under a rare condition on several rows at once"))
        if network is None:
            raise BnpccError(
                f"Free draws seldom or never meet {', '.join(conditions.descriptions)}, and a "
                f"{self._copula_name} has no other way to. Refit with a CopulaNetwork."
            )
        if conditions.totals or conditions.event:
            self._refuse_long_paths("A condition that free draws seldom meet")
            return WholePaths(self.fitted, network, conditions, self._generator, self._missed)
        return DayByDay(self.fitted, network, conditions, self._generator, self._missed)


def _sizes(total: int, step: int) -> Iterator[int]:
    return (min(step, total - start) for start in range(0, total, step))
