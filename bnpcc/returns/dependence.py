"""The part that joins the margins: a network, DCC, or any static copula.

Each takes uniforms in time order, with NaN for gaps, and carries its state as one flat array.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.threads import checked_jobs
from bnpcc.copulas.moving.estimation import time_varying_copula
from bnpcc.copulas.moving.score_driven import CorrelationDynamics, TimeVaryingCopula
from bnpcc.network.hidden.imputer import GaussianImputer
from bnpcc.network.joint import JointCopula
from bnpcc.network.model import CopulaNetwork, fitted_plan, runner_of
from bnpcc.network.moving import Followed, MovingNetwork
from bnpcc.rivals.dcc import positive_definite
from bnpcc.rivals.dcc_copula import DccCopula, dcc_of
from bnpcc.saving.values import floats, require

_CORRELATION_DRAWS = 20_000


class Dependence(ABC):
    """`copula` is the public, long-run model.

    Where a method takes `log_k`, that is the log of the factor by which the margins scale the
    market's volatility, after each row. Only a network's moving pairs respond to it.
    """

    moves = False
    n_dynamic_parameters = 0  # beside those that the copula counts

    def __init__(self, copula: JointCopula) -> None:
        self.copula = copula

    @property
    def start(self) -> Floats:
        """The state before the first fitted row, which is also the long run's."""
        return np.zeros(0)

    @abstractmethod
    def follow(self, u: Floats, state: Floats, want: str, log_k: Floats | None = None) -> Followed:
        """Run over rows, for their "logpdf", their "rosenblatt" transform or "nothing"."""

    @abstractmethod
    def noise(self, paths: int, days: int, rng: np.random.Generator) -> Floats:
        """Draw the random numbers of some paths, with the paths and the days as first axes."""

    @abstractmethod
    def uniforms(self, states: Floats, noise: Floats) -> Floats:
        """Turn that noise, which may be overwritten, into uniforms shaped (paths, days, columns).

        `states` is one state, or a row for each of several equal runs of the paths.
        """

    @abstractmethod
    def correlation(self, state: Floats) -> Floats:
        """Return the approximate correlations of the next row's normal scores."""

    def draw(self, state: Floats, paths: int, days: int, rng: np.random.Generator) -> Floats:
        """Draw uniforms, shaped (paths, days, columns)."""
        return self.uniforms(state, self.noise(paths, days, rng))

    def states(self, u: Floats, state: Floats, log_k: Floats | None = None) -> Iterator[Floats]:
        """Yield the state before each row."""
        for row in range(len(u)):
            yield state
            if self.moves:
                state = self.follow(u[row : row + 1], state, "nothing").following

    def filled(self, u: Floats) -> Floats:
        """Put a likely draw in each gap."""
        return self._imputer.filled(u)

    def restore(self, saved: object) -> Floats:
        """Rebuild and verify a state."""
        return floats(saved, len(self.start))

    def saved_dynamics(self) -> list[list[float]]:
        """Return each moving pair's position in the plan, followed by its `Dynamics`."""
        return []

    @cached_property
    def _imputer(self) -> GaussianImputer:
        return GaussianImputer(self.correlation(self.start), None)


class NetworkDependence(Dependence):
    """A pair-copula network, some of whose pairs may move."""

    copula: CopulaNetwork

    def __init__(
        self, copula: CopulaNetwork, varying_pairs: Mapping[int, TimeVaryingCopula]
    ) -> None:
        super().__init__(copula)
        self.moves = bool(varying_pairs)
        # The pairs of a depth share alpha and beta, and nothing else is estimated by likelihood.
        estimated = {x.dynamics.recursion for x in varying_pairs.values() if x.dynamics.alpha}
        self.n_dynamic_parameters = 2 * len(estimated)
        self._network = MovingNetwork(runner_of(copula), dict(sorted(varying_pairs.items())))

    @property
    def network(self) -> MovingNetwork:
        """What runs it, on as many threads as the copula now asks for."""
        if self._network.runner.n_jobs != checked_jobs(self.copula.n_jobs):
            self._network = MovingNetwork(runner_of(self.copula), self._network.varying_pairs)
        return self._network

    @property
    def start(self) -> Floats:  # noqa: D102
        return np.zeros(self._network.state_size)

    def follow(self, u: Floats, state: Floats, want: str, log_k: Floats | None = None) -> Followed:  # noqa: D102
        if self.moves:
            return self.network.follow(u, state, want, log_k)
        if want == "logpdf":
            return Followed(self.network.runner.logpdf(u), state)
        if want == "rosenblatt":
            return Followed(self.network.runner.rosenblatt(u), state)
        return Followed(np.zeros(len(u)), state)

    def noise(self, paths: int, days: int, rng: np.random.Generator) -> Floats:  # noqa: D102
        return rng.random((paths, days, self._network.runner.width))

    def uniforms(self, states: Floats, noise: Floats) -> Floats:  # noqa: D102
        return self.network.draw(states, noise)

    def correlation(self, state: Floats) -> Floats:  # noqa: D102
        return self.network.correlation(state)

    def states(self, u: Floats, state: Floats, log_k: Floats | None = None) -> Iterator[Floats]:  # noqa: D102
        return self.network.states(u, state, log_k) if self.moves else super().states(u, state)

    def filled(self, u: Floats) -> Floats:  # noqa: D102
        runner = self.network.runner
        return runner.filled(runner.in_plan_order(u))[:, runner.positions]

    def restore(self, saved: object) -> Floats:  # noqa: D102
        state = self.start
        values = floats(saved, None)
        if len(values) == len(self._network.varying_pairs):
            # Formats 1 and 2 have only each pair's fast component.
            self._network.pairs_part(state)[:-1:2] = values
        else:
            state = floats(saved, len(state))
        self._network.check(state)
        return state

    def saved_dynamics(self) -> list[list[float]]:  # noqa: D102
        return [[index, *pair.dynamics] for index, pair in self._network.varying_pairs.items()]


class DccDependence(Dependence):
    """A t copula with dynamic conditional correlation."""

    moves = True

    def __init__(self, copula: DccCopula) -> None:
        super().__init__(copula)
        self._dcc = dcc_of(copula)

    @property
    def start(self) -> Floats:  # noqa: D102
        return self._dcc.start

    def follow(self, u: Floats, state: Floats, want: str, log_k: Floats | None = None) -> Followed:  # noqa: D102
        logpdf, following = self._dcc.filter(u, state)
        if want == "rosenblatt":
            return Followed(self._dcc.rosenblatt(u, state), following)
        return Followed(logpdf, following)

    def noise(self, paths: int, days: int, rng: np.random.Generator) -> Floats:  # noqa: D102
        return self._dcc.noise(paths, days, rng)

    def uniforms(self, states: Floats, noise: Floats) -> Floats:  # noqa: D102
        if states.ndim == 1:
            return self._dcc.uniforms(states, noise)
        runs = zip(states, np.split(noise, len(states)), strict=True)
        return np.concatenate([self._dcc.uniforms(state, run) for state, run in runs])

    def correlation(self, state: Floats) -> Floats:  # noqa: D102
        return self._dcc.correlation(state)

    def restore(self, saved: object) -> Floats:  # noqa: D102
        return positive_definite(super().restore(saved).reshape(self._dcc.target.shape)).ravel()


class StaticDependence(Dependence):
    """Any other copula, through its public methods."""

    def follow(self, u: Floats, state: Floats, want: str, log_k: Floats | None = None) -> Followed:  # noqa: D102
        gaps = np.isnan(u)
        if want == "rosenblatt":
            found = self.copula.rosenblatt(self.filled(u) if gaps.any() else u).to_numpy()
            return Followed(np.where(gaps, np.nan, found), state)
        if want != "logpdf":
            return Followed(np.zeros(len(u)), state)
        if gaps.any():
            return Followed(self._imputer.logpdf(u, lambda x, *_: self.copula.logpdf(x)), state)
        return Followed(self.copula.logpdf(u), state)

    def noise(self, paths: int, days: int, rng: np.random.Generator) -> Floats:  # noqa: D102
        return np.asarray(self.copula.sample(paths * days, seed=rng)).reshape(paths, days, -1)

    def uniforms(self, states: Floats, noise: Floats) -> Floats:  # noqa: D102
        return noise  # such a copula has no state, so its own draws serve as the noise

    def correlation(self, state: Floats) -> Floats:  # noqa: D102
        return self._correlation

    @cached_property
    def _correlation(self) -> Floats:
        z = ndtri(self.copula.sample(_CORRELATION_DRAWS, seed=0).to_numpy())
        return np.atleast_2d(np.corrcoef(z, rowvar=False))


def dependence_of(copula: JointCopula, saved_dynamics: Any = None) -> Dependence:
    """Return the part for a fitted copula, with the moving pairs that a file lists."""
    if isinstance(copula, DccCopula):
        return DccDependence(copula)
    if not isinstance(copula, CopulaNetwork):
        return StaticDependence(copula)
    pairs = fitted_plan(copula).pairs
    varying_pairs = {}
    for index, *parameters in saved_dynamics or ():
        pair = pairs[whole_number("pair", index, 0, len(pairs) - 1)]
        varying_pair = time_varying_copula(pair, _restored_dynamics(parameters))
        if varying_pair is None:
            raise BnpccError("a pair of that kind cannot move")
        varying_pairs[index] = varying_pair
    return NetworkDependence(copula, varying_pairs)


def _restored_dynamics(saved: list[Any]) -> CorrelationDynamics:
    """Verify a pair's parameters. Formats 1 and 2 have only alpha and beta; the rest are 0."""
    require(len(saved) in (2, len(CorrelationDynamics._fields)), "a pair's dynamics are incomplete")
    dynamics = CorrelationDynamics(*floats(saved, len(saved)).tolist())
    require(all(0 <= x < 1 for x in dynamics.recursion), "a pair's dynamics are not stationary")
    return dynamics
