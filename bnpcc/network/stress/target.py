"""The weight that conditions on the copula scale give to a network's noises."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.notes import Note
from bnpcc.factorisation.plan import Plan
from bnpcc.network.conditions import Conditions
from bnpcc.network.engine import Engine, conditioned_chunk
from bnpcc.network.program import Role
from bnpcc.network.stress.sampler import conditional_noise


class StressedNoise(NamedTuple):
    """Uniform noises that meet the conditions, and what a frame's attrs say of them."""

    noise: Floats
    effective_size: float
    probability: float | None
    notes: list[Note]


def weighing_roles(
    plan: Plan, conditioned: Mapping[int, Role], also: Collection[int] = ()
) -> dict[int, Role]:
    """Return roles for just the variables that the conditions' weight depends on.

    `conditioned` holds OBSERVE, BOUND and SET; the variables in `also` are read besides.
    """
    parents = list(plan.parents.values())
    read = set(also)
    roles = {}
    for node in reversed(range(len(plan.order))):
        role = conditioned.get(node, Role.DRAW)
        if role is Role.BOUND and node not in read:
            roles[node] = Role.WEIGH
        elif role in (Role.OBSERVE, Role.BOUND) or (role is Role.DRAW and node in read):
            roles[node] = role
        if node in roles:
            read.update(plan.position[parent] for parent in parents[node])
    return roles


def free_axes(roles: Mapping[int, Role]) -> list[int]:
    """Return the variables whose noise is used."""
    return sorted(node for node, role in roles.items() if role in (Role.DRAW, Role.BOUND))


class _CopulaTarget:
    """The log weight of the conditions, as a function of the noises that it depends on."""

    has_modes = False

    def __init__(self, engine: Engine, conditions: Conditions) -> None:
        conditioned = dict.fromkeys(conditions.interventions, Role.SET)
        conditioned |= dict.fromkeys(conditions.values, Role.OBSERVE)
        conditioned |= dict.fromkeys(conditions.intervals, Role.BOUND)
        roles = weighing_roles(engine.plan, conditioned)
        self.axes = free_axes(roles)
        self.is_event = not conditions.values
        self.width = self.shaped = len(self.axes)
        self._engine = engine
        self._conditions = conditions
        self._program = engine.program(roles)

    def __call__(self, z: Floats) -> Floats:
        out = np.empty(len(z))

        def work(rows: slice) -> None:
            noise = dict(zip(self.axes, inside_unit(ndtr(z[rows].T.copy())), strict=True))
            chunk = conditioned_chunk(len(z[rows]), noise, self._conditions)
            out[rows] = self._program.run(chunk).log_weight

        self._engine.in_chunks(len(z), work)
        return out


def stress(
    engine: Engine, conditions: Conditions, rows: int, rng: np.random.Generator
) -> StressedNoise:
    """Draw uniform noises for `Engine.draw`."""
    noise = rng.random((rows, len(engine.plan.order)))
    target = _CopulaTarget(engine, conditions)
    found = conditional_noise(target, rows, rng)
    noise[:, target.axes] = ndtr(found.noise)
    reliability = found.reliability
    notes = [reliability.note] if reliability.note else []
    return StressedNoise(noise, reliability.effective_size, reliability.probability, notes)
