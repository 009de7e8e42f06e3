"""Programs run over many rows, in chunks and on threads.

Arrays here have a column per variable, in the plan's order. Each row's result depends on that
row alone, so neither the chunks nor the thread count change it.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from bnpcc._core.arrays import EDGE, Floats, Ints
from bnpcc._core.notes import warn
from bnpcc._core.threads import thread_count, thread_map
from bnpcc.copulas.pair import Link
from bnpcc.factorisation.plan import Plan
from bnpcc.network.background.noises import NoiseCopula
from bnpcc.network.conditions import Conditions
from bnpcc.network.integration import Integrator
from bnpcc.network.program import Chunk, Program, Role
from bnpcc.network.roles import drawing_roles

# Each chunk reads every pair's tables from memory anew, so few large chunks are quickest.
CHUNK_ROWS = 65_536
_WIDE_CHUNK_ROWS = 8_192
_CHUNK_VALUES = 2**20  # wide tables take fewer rows at once
_FEWEST_ROWS = 1024  # that are worth a thread

# Takes a chunk and the positions of its rows, and gives it the moving parts at those rows' states.
SetStates = Callable[[Chunk, Ints], None]


class Engine:
    """A plan with its fitted pairs, and the copula of its noises if they are not independent."""

    def __init__(
        self,
        plan: Plan,
        copulas: Sequence[Link],
        n_jobs: int,
        background: NoiseCopula | None = None,
    ) -> None:
        self.plan = plan
        self.background = background
        self._copulas = copulas
        self._n_jobs = n_jobs
        self._integrator = Integrator(plan, copulas)
        self._nodes = range(len(plan.order))

    @cached_property
    def _threads(self) -> int:
        return thread_count(self._n_jobs)

    def program(
        self, roles: Mapping[int, Role], keep: Iterable[int] = (), watched: Collection[int] = ()
    ) -> Program:
        """Compile the plan for these roles."""
        return Program(
            self.plan,
            self._copulas,
            roles,
            self._integrator,
            keep,
            watched=watched,
            background=self.background,
        )

    def in_chunks(self, rows: int, work: Callable[[slice], None]) -> None:
        """Call `work` on each run of rows."""
        most = min(CHUNK_ROWS, max(_WIDE_CHUNK_ROWS, _CHUNK_VALUES // len(self._nodes)))
        threads = self._threads if rows >= 2 * _FEWEST_ROWS else 1
        rounds = math.ceil(rows / (most * threads))
        count = max(1, min(rounds * threads, rows // _FEWEST_ROWS))
        edges = np.linspace(0, rows, count + 1).astype(int).tolist()
        thread_map(work, [slice(start, stop) for start, stop in pairwise(edges)], threads)

    def logpdf(self, values: Floats) -> Floats:
        """Return each row's log density."""
        program = self.program(dict.fromkeys(self._nodes, Role.OBSERVE))
        out = np.empty(len(values))

        def work(rows: slice) -> None:
            out[rows] = program.run(chunk_of(values[rows])).log_weight

        self.in_chunks(len(values), work)
        self.report_integration()
        return out

    def margins(self, values: Floats, slots: Sequence[int]) -> Floats:
        """Return a column for each of these conditional margins."""
        program = self.program({}, slots)
        out = np.empty((len(slots), len(values)))

        def work(rows: slice) -> None:
            found = program.run(chunk_of(values[rows])).slots
            for column, slot in zip(out, slots, strict=True):
                column[rows] = found[slot]

        self.in_chunks(len(values), work)
        self.report_integration()
        return out.T

    def draw(self, noise: Floats, conditions: Conditions, columns: Sequence[int]) -> Floats:
        """Turn independent uniforms into draws, in place; the result holds these variables."""
        program = self.program(drawing_roles(self.plan, conditions.roles))

        def work(rows: slice) -> None:
            chunk = conditioned_chunk(len(noise[rows]), noise_by_node(noise[rows]), conditions)
            found = program.run(chunk).slots
            for node, (low, high) in conditions.intervals.items():
                found[node] = found[node].clip(low, high)  # against rounding
            noise[rows, : len(columns)] = np.array([found[node] for node in columns]).T

        self.in_chunks(len(noise), work)
        self.report_integration()
        return noise[:, : len(columns)]

    def report_integration(self) -> None:
        """Warn if the finest quadrature left an error that matters."""
        if note := self._integrator.take_note():
            warn(note)


def noise_by_node(noise: Floats) -> dict[int, Floats]:
    """Return a copy of each column of uniforms, kept inside the unit interval."""
    columns = noise.T.copy()
    return dict(enumerate(columns.clip(EDGE, 1 - EDGE, out=columns)))


def conditioned_chunk(rows: int, noise: dict[int, Floats], conditions: Conditions) -> Chunk:
    """Return a chunk with the known values filled in."""
    slots = {node: np.full(rows, value) for node, value in conditions.fixed.items()}
    return Chunk(rows, slots, noise, conditions.intervals)


def chunk_of(values: Floats) -> Chunk:
    """Return a chunk in which every variable is known."""
    return Chunk(len(values), dict(enumerate(values.T.copy())))
