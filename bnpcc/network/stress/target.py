"""The weight that conditions on the copula scale give to a network's noises."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.notes import Note
from bnpcc.network.conditions import Conditions
from bnpcc.network.engine import Engine, conditioned_chunk
from bnpcc.network.roles import free_axes, weighing_roles
from bnpcc.network.stress.sampler import conditional_noise


class StressedNoise(NamedTuple):
    """Uniform noises that meet the conditions, and what a frame's attrs say of them."""

    noise: Floats
    effective_size: float
    probability: float | None
    notes: list[Note]


class _CopulaTarget:
    """The log weight of the conditions, as a function of the noises that it depends on."""

    has_modes = False

    def __init__(self, engine: Engine, conditions: Conditions) -> None:
        roles = weighing_roles(engine.plan, conditions.roles, engine.background is not None)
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
