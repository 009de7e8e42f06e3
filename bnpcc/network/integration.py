"""Open margins as Bauer and Czado (2016) define them: the model's own conditional distributions.

    F(w | S) = W(0, w) / (W(0, w) + W(w, 1))

W(a, b) is the mean weight of draws in which S is observed, the ancestors that matter are drawn, and
w is bounded to (a, b). The draws' noises run over a product grid in normal scores, on which the
trapezoid rule converges very fast.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import expit, logsumexp, ndtr, ndtri

from bnpcc._core.arrays import Floats, Ints, inside_unit
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note
from bnpcc.copulas.pair import Link
from bnpcc.factorisation.plan import Margin, Plan
from bnpcc.factorisation.separation import Separation
from bnpcc.network.program import Chunk, Program, Role
from bnpcc.structure.bitsets import bits, members

MAX_DIMENSION = 3
# A row moves to the next node count until two in a row agree, in normal scores.
_NODE_COUNTS = {
    0: (1, 1),
    1: (32, 48, 96, 192, 384, 768),
    2: (22, 30, 44, 66, 100),
    3: (16, 22, 32),
}
_TOLERANCE = 1e-3
_NOTEWORTHY_ERROR = 0.02
_POINTS_AT_ONCE = 32_768


@dataclass(frozen=True)
class Integral:
    """What one open margin integrates over."""

    variable: int
    roles: dict[int, Role]
    chains: dict[int, list[int]]
    axes: list[int]  # the variables whose noise is integrated
    dimension: int  # with the integrals inside the integrand


class Integrals:
    """The integrals of a plan's margins; needs no fitted pair."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._parents = [[plan.position[p] for p in ps] for ps in plan.parents.values()]
        self._known: dict[Margin, Integral] = {}

    def of(self, margin: Margin) -> Integral:
        """Return the margin's integral, or refuse it if the dimension is past the limit."""
        if margin not in self._known:
            self._known[margin] = self._lay_out(margin)
        return self._known[margin]

    def _lay_out(self, margin: Margin) -> Integral:
        plan = self._plan
        variable = plan.position[margin.variable]
        given = bits(plan.position[name] for name in margin.given)
        parents = list(self._parents)
        needed = _drop_last_parents(parents, variable, given)
        roles = dict.fromkeys(members(given), Role.SET)
        roles |= {node: Role.OBSERVE if given >> node & 1 else Role.DRAW for node in needed}
        is_read = any(variable in parents[node] for node in needed)
        roles[variable] = Role.BOUND if is_read else Role.WEIGH
        axes = [node for node in needed if roles[node] in (Role.DRAW, Role.BOUND)]
        chains = {node: plan.chains[node][: len(parents[node])] for node in needed}
        dimension = len(axes)
        if dimension <= MAX_DIMENSION:
            inner = self._open_inputs([index for chain in chains.values() for index in chain])
            dimension += max((self.of(other).dimension for other in inner), default=0)
        if dimension > MAX_DIMENSION:
            raise BnpccError(
                f"The open margin {margin} needs an integral in {dimension} dimensions; the limit "
                f'is {MAX_DIMENSION}. Use open_margins="auxiliary", or close_margins(dag).'
            )
        return Integral(variable, dict(sorted(roles.items())), chains, axes, dimension)

    def _open_inputs(self, pairs: list[int]) -> list[Margin]:
        """Return the integrated margins that these pairs read, directly or through others."""
        found: dict[Margin, None] = {}
        seen = set(pairs)
        while pairs:
            term = self._plan.pairs[pairs.pop()]
            for margin in (term.child_margin, term.parent_margin):
                source = self._plan.source(margin.slot)
                if margin.slot < 0:
                    found[margin] = None
                elif source is not None and source not in seen:
                    seen.add(source)
                    pairs.append(source)
        return list(found)


def _drop_last_parents(parents: list[list[int]], variable: int, given: int) -> list[int]:
    """Cut hidden last parents that a shorter chain of terms integrates out; return what matters."""
    while True:
        needed = list(members(Separation(parents).reach(variable, given)[1] | 1 << variable))
        for node in needed:
            if not parents[node]:
                continue
            *earlier, last = parents[node]
            hidden = last != variable and not given >> last & 1
            elsewhere = any(last in parents[other] for other in needed if other != node)
            if hidden and not elsewhere and set(parents[last]) <= set(earlier):
                parents[node] = earlier
                break
        else:
            return needed


class Integrator:
    """Evaluates open margins, and keeps the largest error that it could not remove."""

    def __init__(self, plan: Plan, copulas: Mapping[int, Link] | Sequence[Link]) -> None:
        self.integrals = Integrals(plan)
        self._plan = plan
        self._copulas = copulas
        self._unsettled: list[float] = []

    def take_note(self) -> Note | None:
        """Describe the largest error since the last call, if it matters."""
        error = max(self._unsettled, default=0.0)
        self._unsettled.clear()
        if error < _NOTEWORTHY_ERROR:
            return None
        return Note(
            f"On some rows an integrated margin is uncertain by up to {error:.2g} in normal "
            "scores.",
            "precision.integrated_margin",
            values={"error": error},
        )

    def __call__(self, margin: Margin, variables: Mapping[int, Floats]) -> Floats:
        """Return the margin at each row of the variables."""
        integral = self.integrals.of(margin)
        program = Program(self._plan, self._copulas, integral.roles, self, chains=integral.chains)
        rows = np.arange(len(variables[integral.variable]))
        first, *finer = _NODE_COUNTS[len(integral.axes)]
        result = _quadrature(program, integral, variables, rows, first)
        for count in finer:
            better = _quadrature(program, integral, variables, rows, count)
            change = np.abs(ndtri(better) - ndtri(result[rows]))
            result[rows] = better
            rows = rows[change > _TOLERANCE]
            if not len(rows):
                return result
        self._unsettled.append(float(change.max()))
        return result


def _quadrature(
    program: Program, integral: Integral, variables: Mapping[int, Floats], rows: Ints, count: int
) -> Floats:
    noise, log_weights = _rule(count, len(integral.axes))
    points = len(log_weights)
    given = [node for node, role in integral.roles.items() if role in (Role.SET, Role.OBSERVE)]
    parts = []
    for part in np.array_split(rows, min(len(rows), 1 + len(rows) * points // _POINTS_AT_ONCE)):
        slots = {node: np.repeat(variables[node][part], points) for node in given}
        noises = {node: np.tile(x, len(part)) for node, x in zip(integral.axes, noise, strict=True)}
        value = np.repeat(variables[integral.variable][part], points)
        sides = []
        for interval in ((0.0, value), (value, 1.0)):
            chunk = Chunk(len(value), dict(slots), noises, {integral.variable: interval})
            log_weight = program.run(chunk).log_weight.reshape(len(part), points)
            sides.append(logsumexp(log_weight + log_weights, axis=1))
        parts.append(expit(sides[0] - sides[1]))
    return inside_unit(np.concatenate(parts))


@cache
def _rule(count: int, dimension: int) -> tuple[Floats, Floats]:
    """Return uniform noises on a product grid, and log weights; finer rules also reach further."""
    if dimension == 0:
        return np.empty((0, 1)), np.zeros(1)
    reach = min(1.1 * np.sqrt(count), 7.5)
    axis = np.linspace(-reach, reach, count)
    z = np.array(np.meshgrid(*[axis] * dimension)).reshape(dimension, -1)
    z = z[:, (z**2).sum(axis=0) <= (1.1 * reach) ** 2]
    return ndtr(z), -(z**2).sum(axis=0) / 2
