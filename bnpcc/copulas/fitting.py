"""Fitting batches of minimum-information copulas: reference, then tilt, then bins."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.threads import thread_map
from bnpcc.copulas import student
from bnpcc.copulas.base import PairSample, Wanted
from bnpcc.copulas.binning import Binning, equal_width, promising
from bnpcc.copulas.features import Features, TensorFeatures
from bnpcc.copulas.layers import GridFit, Layer, layer_of, reference_values
from bnpcc.copulas.ranks import rank_pair
from bnpcc.copulas.recipe import Recipe
from bnpcc.copulas.references import ReferenceChooser
from bnpcc.copulas.regimes import MAX_GIVEN, REGIMES, Pooled, RegimeShifts
from bnpcc.copulas.shrinkage import Problem, Shrinker, Shrunk, fit_shrunk, pose
from bnpcc.copulas.solver import Point, balanced, origin, solve
from bnpcc.copulas.stepwise import stepwise

# Below this size a fit is mostly interpreter time, and threads only get in each other's way.
_THREADED_GRID_SIZE = 96
_BIN_EVIDENCE = 4.0  # log Bayes factor that bins need, beyond the charge for the search


@dataclass
class Outcome:
    """A fitted pair; `fit` is None where the dependence outruns every grid."""

    fit: GridFit | None
    n_parameters: float
    notes: list[str] = field(default_factory=list)


@dataclass
class _Job:
    sample: PairSample
    ranks: tuple[Ints, Ints]
    features: Features
    student: tuple[float, float] | None
    reference: Floats
    rho: float
    outcome: Outcome


class BatchFitter:
    """Fits the pairs of each depth together, and remembers what earlier depths showed."""

    def __init__(self, recipe: Recipe, threads: int) -> None:
        self._recipe = recipe
        self._threads = threads if (recipe.size or 0) >= _THREADED_GRID_SIZE else 1
        self._references, self._shrinker = ReferenceChooser(), Shrinker()
        self._regimes = RegimeShifts()

    def __call__(self, samples: Sequence[PairSample]) -> list[Outcome]:
        """Fit each sample."""
        recipe, rows = self._recipe, len(samples[0].u)
        recipe.check_bins([len(sample.given) for sample in samples])
        ranks = [rank_pair(sample.u, sample.v) for sample in samples]
        profiles = [student.profile(*pair) for pair in ranks]
        references = self._references.choose(profiles, [s.hint for s in samples], rows)
        outcomes, jobs = [], []
        for sample, pair, (rho, inverse_df, cost) in zip(samples, ranks, references, strict=True):
            outcomes.append(Outcome(None, cost if recipe.is_student else 0.0))
            if (grid := recipe.grid_for(rho)) is not None:
                at_nodes = (student.sharpened(grid, rho), inverse_df) if recipe.is_student else None
                values = reference_values(grid, at_nodes)
                features = recipe.features(grid)
                jobs.append(_Job(sample, pair, features, at_nodes, values, rho, outcomes[-1]))
        if recipe.is_shrunk and jobs:
            self._fit_shrunk(jobs)
        else:
            thread_map(self._fit_exact, jobs, self._threads)
        return outcomes

    def _fit_shrunk(self, jobs: list[_Job]) -> None:
        problems = [_pose(job, job.ranks, origin(job.features)) for job in jobs]
        rho = np.array([j.rho for j in jobs])
        priors, shared_cost = self._shrinker.priors(problems, rho / np.sqrt(1 - rho**2))
        results = list(map(fit_shrunk, problems, priors))
        shifts, regime_cost = self._regime_shifts(jobs, results)
        for i, (job, problem, result) in enumerate(zip(jobs, problems, results, strict=True)):
            job.outcome.n_parameters += shared_cost
            self._finish(
                job, _layer(problem, result), result.n_parameters, shifts.get(i), regime_cost
            )

    def _regime_shifts(
        self, jobs: list[_Job], results: list[Shrunk]
    ) -> tuple[dict[int, Floats | None], float]:
        pooled = {
            i: Pooled(job.sample, job.ranks, job.features, result.solution, job.rho)
            for i, (job, result) in enumerate(zip(jobs, results, strict=True))
            if 0 < len(job.sample.given) <= MAX_GIVEN and isinstance(job.features, TensorFeatures)
        }
        if not pooled or self._recipe.bins != "auto":
            return {}, 0.0
        shifts, cost = self._regimes(list(pooled.values()))
        return dict(zip(pooled, shifts, strict=True)), cost

    def _fit_exact(self, job: _Job) -> None:
        layer = self._exact_layer(job, job.ranks)
        self._finish(job, layer, len(layer.keys))

    def _exact_layer(self, job: _Job, ranks: tuple[Ints, Ints]) -> Layer:
        recipe, features, rows = self._recipe, job.features, len(ranks[0])
        moments = features.moments(*ranks)
        if recipe.takes_all:
            point = solve(features, job.reference, moments, origin(features)).point
            return layer_of(features, job.reference, moments, point, rows)
        least_gain = recipe.least_gain(rows)
        chosen, point = stepwise(features, job.reference, moments, recipe.most, least_gain)
        if len(chosen) < recipe.most and least_gain < 0:
            job.outcome.notes.append(
                f"{len(chosen)} of {recipe.most} terms fitted to {rows} rows: "
                "no copula on the grid meets a further moment"
            )
        return layer_of(features.subset(chosen), job.reference, moments[chosen], point, rows)

    def _finish(
        self,
        job: _Job,
        layer: Layer,
        cost: float,
        shift: Floats | None = None,
        shift_cost: float = 0,
    ) -> None:
        """Take the pooled layer, or bins in its place."""
        fit = GridFit(job.features.grid, job.student, [layer])
        _score(fit, job.sample)
        if job.sample.given and self._recipe.bins == "auto":
            shared = fit if shift is None else _in_regimes(job, fit, shift)
            own = self._bins_by_evidence(job, fit, cost, _loglik(shared) - _loglik(fit))
            fit, cost = own or (shared, cost + shift_cost * (shift is not None))
        elif job.sample.given and self._recipe.bins > 1:
            binning = equal_width(len(job.sample.given), self._recipe.bins)
            fit, cost, _ = self._binned(job, fit, cost, binning)
        if thin := fit.layer_of_cell.count(0):
            job.outcome.notes.append(
                f"{thin} of {len(fit.layer_of_cell)} bins have under {self._recipe.min_bin_rows} "
                "rows and use the copula of all rows"
            )
        job.outcome.fit = fit
        job.outcome.n_parameters += cost

    def _bins_by_evidence(
        self, job: _Job, pooled: GridFit, cost: float, shared_gain: float
    ) -> tuple[GridFit, float] | None:
        """Return bins of the pair's own and their cost, if they beat both pooling and shared ones."""
        scores = student.row_scores(*job.ranks, job.rho)
        candidates, tried = promising(scores, job.sample.given, 2 * self._recipe.min_bin_rows)
        if not candidates:
            return None
        trials = [self._binned(job, pooled, cost, binning) for binning in candidates]
        fit, binned_cost, evidence = max(trials, key=lambda trial: trial[2])
        # Evidence comes from ranks within bins; the rows as they are must agree.
        agrees = _loglik(fit) - _loglik(pooled) > binned_cost - cost
        needed = np.log(tried) + _BIN_EVIDENCE + max(shared_gain, 0)
        return (fit, binned_cost) if evidence > needed and agrees else None

    def _binned(
        self, job: _Job, pooled: GridFit, pooled_cost: float, binning: Binning
    ) -> tuple[GridFit, float, float]:
        """Return the fit in these bins, its parameter count, and its log evidence over pooling."""
        cells = binning.cells(job.sample.given)
        is_full = np.bincount(cells, minlength=binning.count) >= self._recipe.min_bin_rows
        members = [cells == cell for cell in np.flatnonzero(is_full)]
        ranks = [rank_pair(job.sample.u[rows], job.sample.v[rows]) for rows in members]
        if self._recipe.is_shrunk and ranks:
            problems = [_pose(job, pair, pooled.layers[0].point) for pair in ranks]
            results = list(map(fit_shrunk, problems, Shrinker().priors(problems)[0]))
            layers = list(map(_layer, problems, results))
            _, costs, evidences = zip(*results, strict=True)
            # Each bin chose the size of its prior, which flatters its evidence by about a half.
            cost, evidence = pooled_cost + sum(costs), sum(evidences) - len(layers) / 2
        else:
            layers = thread_map(lambda x: self._exact_layer(job, x), ranks, self._threads)
            cost = sum(len(layer.keys) for layer in layers) + pooled_cost * (not is_full.all())
        layer_of_cell = tuple((np.cumsum(is_full) * is_full).tolist())
        fit = GridFit(
            pooled.grid, pooled.student, [*pooled.layers, *layers], binning, layer_of_cell
        )
        _score(fit, job.sample)
        if not (self._recipe.is_shrunk and ranks):
            gain = _loglik(fit) - _loglik(pooled)
            evidence = gain - (cost - pooled_cost) * np.log(len(cells)) / 2  # Schwarz's
        return fit, cost, evidence


def _pose(job: _Job, ranks: tuple[Ints, Ints], start: Point) -> Problem:
    return pose(job.features, job.reference, job.features.moments(*ranks), len(ranks[0]), start)


def _layer(problem: Problem, result: Shrunk) -> Layer:
    features, reference, moments, rows, _ = problem
    return layer_of(features, reference, moments, result.solution.point, rows)


def _in_regimes(job: _Job, pooled: GridFit, shift: Floats) -> GridFit:
    """Shift the pooled copula's first multiplier in each shared bin."""
    cells, layers = REGIMES.cells(job.sample.given), list(pooled.layers)
    start, first = layers[0].point, np.eye(len(job.features.keys))[0]
    for cell, step in enumerate(shift):
        moved = Point(start.multipliers + step * first, start.log_scalings)
        u, v = job.sample.u[cells == cell], job.sample.v[cells == cell]
        moments = job.features.moments(*rank_pair(u, v)) if len(u) > 1 else layers[0].moments
        point = balanced(job.features, job.reference, moved)
        layers.append(layer_of(job.features, job.reference, moments, point, len(u)))
    fit = GridFit(pooled.grid, pooled.student, layers, REGIMES, tuple(range(1, len(layers))))
    _score(fit, job.sample)
    return fit


def _loglik(fit: GridFit) -> float:
    return sum(layer.loglik for layer in fit.layers)


def _score(fit: GridFit, sample: PairSample) -> None:
    """Record the rows that each layer serves, and their log-likelihood."""
    layers = fit.row_layers(sample.given)
    logpdf = fit.surface.evaluate(sample.u, sample.v, layers, Wanted(logpdf=True)).logpdf
    for i, layer in enumerate(fit.layers):
        own = logpdf if layers is None else logpdf[layers == i]
        fit.layers[i] = replace(layer, rows=len(own), loglik=float(own.sum()))
