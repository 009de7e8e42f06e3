"""One pair while it is being fitted, and the fit of one layer of it."""

from dataclasses import dataclass

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.notes import Note, inform
from bnpcc.copulas.mininfo.fitted import Layer, Student, layer_of
from bnpcc.copulas.mininfo.settings import Settings
from bnpcc.copulas.mininfo.solver.dual import Point, origin, solve
from bnpcc.copulas.mininfo.solver.features import Features
from bnpcc.copulas.mininfo.solver.shrinkage import Problem, Shrunk, pose
from bnpcc.copulas.mininfo.solver.stepwise import stepwise
from bnpcc.copulas.pair import PairSample


@dataclass(frozen=True)
class PairJob:
    """A pair's rows, grid and reference."""

    sample: PairSample
    ranks: tuple[Ints, Ints]
    features: Features
    student: Student | None
    log_reference: Floats
    rho: float
    reference_parameters: float


def exact_layer(settings: Settings, job: PairJob, ranks: tuple[Ints, Ints]) -> Layer:
    """Meet the moments of these ranked rows exactly."""
    features = job.features
    rows = len(ranks[0])
    moments = features.moments(*ranks)
    if settings.takes_all:
        point = solve(features, job.log_reference, moments, origin(features)).point
        return layer_of(features, job.log_reference, moments, point, rows)
    most = settings.most_terms
    least_gain = settings.least_gain(rows)
    chosen, point = stepwise(features, job.log_reference, moments, most, least_gain)
    if len(chosen) < most and least_gain < 0:
        text = (
            f"{len(chosen)} of {most} terms were fitted to {rows} rows, since no copula on the "
            "grid meets a further moment."
        )
        inform(Note(text, "convergence.fewer_terms", values={"terms": len(chosen), "rows": rows}))
    return layer_of(features.subset(chosen), job.log_reference, moments[chosen], point, rows)


def pose_job(job: PairJob, ranks: tuple[Ints, Ints], start: Point) -> Problem:
    """Set up the shrunk fit of these ranked rows."""
    moments = job.features.moments(*ranks)
    return pose(job.features, job.log_reference, moments, len(ranks[0]), start)


def shrunk_layer(problem: Problem, result: Shrunk) -> Layer:
    """Record a shrunk fit."""
    features, log_reference, moments, rows, _ = problem
    return layer_of(features, log_reference, moments, result.solution.point, rows)
