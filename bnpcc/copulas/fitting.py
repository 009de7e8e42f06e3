"""Fitting batches of minimum-information copulas: reference, then tilt, then bins."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.threads import thread_map
from bnpcc.copulas import student
from bnpcc.copulas.base import PairSample, Wanted
from bnpcc.copulas.binning import Binning, equal_width, promising
from bnpcc.copulas.features import Features
from bnpcc.copulas.layers import GridFit, Layer, layer_of, reference_values
from bnpcc.copulas.ranks import rank_pair
from bnpcc.copulas.recipe import Recipe
from bnpcc.copulas.references import ReferenceChooser
from bnpcc.copulas.shrinkage import Problem, Shrinker, fit_shrunk, pose
from bnpcc.copulas.solver import Point, Prior, origin, solve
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
        for job, problem, prior in zip(jobs, problems, priors, strict=True):
            ((layer, cost, _),) = _shrunk_layers([problem], [prior])
            job.outcome.n_parameters += shared_cost
            self._finish(job, layer, cost)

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

    def _finish(self, job: _Job, layer: Layer, cost: float) -> None:
        """Take the pooled layer, or bins in its place."""
        fit = GridFit(job.features.grid, job.student, [layer])
        _score(fit, job.sample)
        if job.sample.given and self._recipe.bins == "auto":
            fit, cost = self._bins_by_evidence(job, fit, cost)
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

    def _bins_by_evidence(self, job: _Job, pooled: GridFit, cost: float) -> tuple[GridFit, float]:
        scores = student.row_scores(*job.ranks, job.rho)
        candidates, tried = promising(scores, job.sample.given, 2 * self._recipe.min_bin_rows)
        if not candidates:
            return pooled, cost
        trials = [self._binned(job, pooled, cost, binning) for binning in candidates]
        fit, binned_cost, evidence = max(trials, key=lambda trial: trial[2])
        # Evidence comes from ranks within bins; the rows as they are must agree.
        gain = sum(layer.loglik for layer in fit.layers) - pooled.layers[0].loglik
        if evidence > np.log(tried) + _BIN_EVIDENCE and gain > binned_cost - cost:
            return fit, binned_cost
        return pooled, cost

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
            layers, costs, evidences = zip(
                *_shrunk_layers(problems, Shrinker().priors(problems)[0]), strict=True
            )
            # Each bin chose the size of its prior, which flatters its evidence by about a half.
            cost, evidence = pooled_cost + sum(costs), sum(evidences) - len(layers) / 2
        else:
            layers = tuple(thread_map(lambda x: self._exact_layer(job, x), ranks, self._threads))
            cost = sum(len(layer.keys) for layer in layers) + pooled_cost * (not is_full.all())
        layer_of_cell = tuple((np.cumsum(is_full) * is_full).tolist())
        fit = GridFit(
            pooled.grid, pooled.student, [*pooled.layers, *layers], binning, layer_of_cell
        )
        _score(fit, job.sample)
        if not (self._recipe.is_shrunk and ranks):
            gain = sum(layer.loglik for layer in fit.layers) - pooled.layers[0].loglik
            evidence = gain - (cost - pooled_cost) * np.log(len(cells)) / 2  # Schwarz's
        return fit, cost, evidence


def _pose(job: _Job, ranks: tuple[Ints, Ints], start: Point) -> Problem:
    return pose(job.features, job.reference, job.features.moments(*ranks), len(ranks[0]), start)


def _shrunk_layers(
    problems: list[Problem], priors: list[Prior]
) -> list[tuple[Layer, float, float]]:
    results = []
    for problem, prior in zip(problems, priors, strict=True):
        solution, cost, evidence = fit_shrunk(problem, prior)
        features, reference, moments, rows, _ = problem
        results.append(
            (layer_of(features, reference, moments, solution.point, rows), cost, evidence)
        )
    return results


def _score(fit: GridFit, sample: PairSample) -> None:
    """Record the rows that each layer serves, and their log-likelihood."""
    layers = fit.row_layers(sample.given)
    logpdf = fit.surface.evaluate(sample.u, sample.v, layers, Wanted(logpdf=True)).logpdf
    for i, layer in enumerate(fit.layers):
        own = logpdf if layers is None else logpdf[layers == i]
        fit.layers[i] = replace(layer, rows=len(own), loglik=float(own.sum()))
