"""The part that joins the margins: a network, DCC, or any static copula.

Each takes uniforms in time order, with NaN for gaps, and carries its state as one flat array.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import number, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.threads import checked_jobs
from bnpcc.copulas.moving.estimation import time_varying_copula
from bnpcc.copulas.moving.score_driven import FURTHEST, ScoreParameters, TimeVaryingCopula
from bnpcc.network.hidden.imputer import GaussianImputer
from bnpcc.network.joint import JointCopula
from bnpcc.network.model import CopulaNetwork, fitted_plan, runner_of
from bnpcc.network.moving import Followed, MovingNetwork
from bnpcc.rivals.dcc import positive_definite
from bnpcc.rivals.dcc_copula import DccCopula, dcc_of
from bnpcc.saving.values import floats, require

_SKETCH_DRAWS = 20_000


class Dependence(ABC):
    """`copula` is the public, long-run model."""

    moves = False

    def __init__(self, copula: JointCopula) -> None:
        self.copula = copula

    @property
    def start(self) -> Floats:
        """The state before the first fitted row, which is also the long run's."""
        return np.zeros(0)

    @abstractmethod
    def follow(self, u: Floats, state: Floats, want: str) -> Followed:
        """Run over rows, for their "logpdf", their "rosenblatt" transform or "nothing"."""

    @abstractmethod
    def draw(self, state: Floats, paths: int, days: int, rng: np.random.Generator) -> Floats:
        """Draw uniforms, shaped (paths, days, columns)."""

    @abstractmethod
    def correlation(self, state: Floats) -> Floats:
        """Return about the correlations of the next row's normal scores."""

    def states(self, u: Floats, state: Floats) -> Floats:
        """Return the state before each row."""
        found = np.empty((len(u), len(state)))
        for row in range(len(u) if self.moves else 0):
            found[row], state = state, self.follow(u[row : row + 1], state, "nothing").following
        return found

    def filled(self, u: Floats) -> Floats:
        """Put a likely draw in each gap."""
        return self._imputer.filled(u)

    def restore(self, saved: object) -> Floats:
        """Rebuild and verify a state."""
        return floats(saved, len(self.start))

    def paces(self) -> list[list[float]]:
        """Return each moving pair's place in the plan, gain and memory."""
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
        self._network = MovingNetwork(runner_of(copula), dict(sorted(varying_pairs.items())))

    @property
    def network(self) -> MovingNetwork:
        """What runs it, on as many threads as the copula now asks for."""
        if self._network.runner.n_jobs != checked_jobs(self.copula.n_jobs):
            self._network = MovingNetwork(runner_of(self.copula), self._network.varying_pairs)
        return self._network

    @property
    def start(self) -> Floats:  # noqa: D102
        return np.zeros(len(self._network.varying_pairs))

    def follow(self, u: Floats, state: Floats, want: str) -> Followed:  # noqa: D102
        if self.moves:
            return self.network.follow(u, state, want)
        runner = self.network.runner
        run = {"logpdf": runner.logpdf, "rosenblatt": runner.rosenblatt}.get(want)
        return Followed(run(u) if run else np.zeros(len(u)), state)

    def draw(self, state: Floats, paths: int, days: int, rng: np.random.Generator) -> Floats:  # noqa: D102
        return self.network.drawer(state, days)(
            rng.random((paths, days, self.network.runner.width))
        )

    def correlation(self, state: Floats) -> Floats:  # noqa: D102
        return self.network.correlation(state)

    def states(self, u: Floats, state: Floats) -> Floats:  # noqa: D102
        return (
            self.network.follow(u, state, "places").values
            if self.moves
            else super().states(u, state)
        )

    def filled(self, u: Floats) -> Floats:  # noqa: D102
        runner = self.network.runner
        return runner.filled(runner.in_plan_order(u))[:, runner.positions]

    def restore(self, saved: object) -> Floats:  # noqa: D102
        places = super().restore(saved)
        require((np.abs(places) <= FURTHEST).all(), "a pair has moved too far")
        return places

    def paces(self) -> list[list[float]]:  # noqa: D102
        return [
            [index, *varying_pair.pace]
            for index, varying_pair in self._network.varying_pairs.items()
        ]


class DccDependence(Dependence):
    """A t copula with dynamic conditional correlation."""

    moves = True

    def __init__(self, copula: DccCopula) -> None:
        super().__init__(copula)
        self._dcc = dcc_of(copula)

    @property
    def start(self) -> Floats:  # noqa: D102
        return self._dcc.start

    def follow(self, u: Floats, state: Floats, want: str) -> Followed:  # noqa: D102
        logpdf, following = self._dcc.filter(u, state)
        return Followed(
            self._dcc.rosenblatt(u, state) if want == "rosenblatt" else logpdf, following
        )

    def draw(self, state: Floats, paths: int, days: int, rng: np.random.Generator) -> Floats:  # noqa: D102
        return self._dcc.draw(state, paths, days, rng)

    def correlation(self, state: Floats) -> Floats:  # noqa: D102
        return self._dcc.correlation(state)

    def restore(self, saved: object) -> Floats:  # noqa: D102
        return positive_definite(super().restore(saved).reshape(self._dcc.target.shape)).ravel()


class StaticDependence(Dependence):
    """Any other copula, through its public methods."""

    def follow(self, u: Floats, state: Floats, want: str) -> Followed:  # noqa: D102
        gaps = np.isnan(u)
        if want == "rosenblatt":
            found = self.copula.rosenblatt(self.filled(u) if gaps.any() else u).to_numpy()
            return Followed(np.where(gaps, np.nan, found), state)
        if want != "logpdf":
            return Followed(np.zeros(len(u)), state)
        if gaps.any():
            return Followed(self._imputer.logpdf(u, lambda x, *_: self.copula.logpdf(x)), state)
        return Followed(self.copula.logpdf(u), state)

    def draw(self, state: Floats, paths: int, days: int, rng: np.random.Generator) -> Floats:  # noqa: D102
        return np.asarray(self.copula.sample(paths * days, seed=rng)).reshape(paths, days, -1)

    def correlation(self, state: Floats) -> Floats:  # noqa: D102
        return self._correlation

    @cached_property
    def _correlation(self) -> Floats:
        z = ndtri(self.copula.sample(_SKETCH_DRAWS, seed=0).to_numpy())
        return np.atleast_2d(np.corrcoef(z, rowvar=False))


def dependence_of(copula: JointCopula, paces: Any = None) -> Dependence:
    """Return the part for a fitted copula, with the pairs that saved `paces` set moving."""
    if not isinstance(copula, CopulaNetwork):
        return DccDependence(copula) if isinstance(copula, DccCopula) else StaticDependence(copula)
    pairs, varying_pairs = fitted_plan(copula).pairs, {}
    for index, gain, memory in paces or ():
        pace = ScoreParameters(number("gain", gain, 0, 1), number("memory", memory, 0, 1))
        varying_pair = time_varying_copula(
            pairs[whole_number("pair", index, 0, len(pairs) - 1)], pace
        )
        if varying_pair is None:
            raise BnpccError("a pair of that kind cannot move")
        varying_pairs[index] = varying_pair
    return NetworkDependence(copula, varying_pairs)
