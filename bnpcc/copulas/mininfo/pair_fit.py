"""One pair while it is being fitted, and the fit of one layer of it."""

from dataclasses import dataclass, field

from bnpcc._core.arrays import Floats, Ints
from bnpcc.copulas.mininfo.fitted import GridFit, Layer, layer_of
from bnpcc.copulas.mininfo.settings import Settings
from bnpcc.copulas.mininfo.solver.dual import Point, origin, solve
from bnpcc.copulas.mininfo.solver.features import Features
from bnpcc.copulas.mininfo.solver.shrinkage import Problem, Shrunk, pose
from bnpcc.copulas.mininfo.solver.stepwise import stepwise
from bnpcc.copulas.pair import PairSample


@dataclass
class Outcome:
    """A fitted pair; `fit` is None where the dependence outruns every grid."""

    fit: GridFit | None
    n_parameters: float
    notes: list[str] = field(default_factory=list)


@dataclass
class Job:
    """A pair's rows, grid and reference."""

    sample: PairSample
    ranks: tuple[Ints, Ints]
    features: Features
    student: tuple[float, float] | None
    reference: Floats
    rho: float
    outcome: Outcome


def exact_layer(settings: Settings, job: Job, ranks: tuple[Ints, Ints]) -> Layer:
    """Meet the moments of these ranked rows exactly."""
    features, rows = job.features, len(ranks[0])
    moments = features.moments(*ranks)
    if settings.takes_all:
        point = solve(features, job.reference, moments, origin(features)).point
        return layer_of(features, job.reference, moments, point, rows)
    least_gain = settings.least_gain(rows)
    chosen, point = stepwise(features, job.reference, moments, settings.most, least_gain)
    if len(chosen) < settings.most and least_gain < 0:
        job.outcome.notes.append(
            f"{len(chosen)} of {settings.most} terms fitted to {rows} rows: "
            "no copula on the grid meets a further moment"
        )
    return layer_of(features.subset(chosen), job.reference, moments[chosen], point, rows)


def pose_job(job: Job, ranks: tuple[Ints, Ints], start: Point) -> Problem:
    """Set up the shrunk fit of these ranked rows."""
    return pose(job.features, job.reference, job.features.moments(*ranks), len(ranks[0]), start)


def shrunk_layer(problem: Problem, result: Shrunk) -> Layer:
    """Record a shrunk fit."""
    features, reference, moments, rows, _ = problem
    return layer_of(features, reference, moments, result.solution.point, rows)
