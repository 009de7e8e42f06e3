"""Fitting batches of minimum-information copulas: reference, then tilt, then bins."""

from collections.abc import Sequence

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.threads import thread_map
from bnpcc.copulas import student
from bnpcc.copulas.base import PairSample
from bnpcc.copulas.bin_search import BinSearch
from bnpcc.copulas.features import TensorFeatures
from bnpcc.copulas.jobs import Job, Outcome, exact_layer, pose_job, shrunk_layer
from bnpcc.copulas.layers import reference_values
from bnpcc.copulas.ranks import rank_pair
from bnpcc.copulas.recipe import Recipe
from bnpcc.copulas.references import ReferenceChooser
from bnpcc.copulas.regimes import MAX_GIVEN, Pooled, RegimeShifts
from bnpcc.copulas.shrinkage import Shrinker, Shrunk, fit_shrunk
from bnpcc.copulas.solver import origin

# Below this size a fit is mostly interpreter time, and threads only get in each other's way.
_THREADED_GRID_SIZE = 96


class BatchFitter:
    """Fits the pairs of each depth together, and remembers what earlier depths showed."""

    def __init__(self, recipe: Recipe, threads: int) -> None:
        self._recipe = recipe
        self._threads = threads if (recipe.size or 0) >= _THREADED_GRID_SIZE else 1
        self._references, self._shrinker = ReferenceChooser(), Shrinker()
        self._regimes, self._bins = RegimeShifts(), BinSearch(recipe, self._threads)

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
                jobs.append(Job(sample, pair, features, at_nodes, values, rho, outcomes[-1]))
        if recipe.is_shrunk and jobs:
            self._fit_shrunk(jobs)
        else:
            thread_map(self._fit_exact, jobs, self._threads)
        return outcomes

    def _fit_shrunk(self, jobs: list[Job]) -> None:
        problems = [pose_job(job, job.ranks, origin(job.features)) for job in jobs]
        rho = np.array([j.rho for j in jobs])
        priors, shared_cost = self._shrinker.priors(problems, rho / np.sqrt(1 - rho**2))
        results = list(map(fit_shrunk, problems, priors))
        shifts, regime_cost = self._regime_shifts(jobs, results)
        for i, (job, problem, result) in enumerate(zip(jobs, problems, results, strict=True)):
            job.outcome.n_parameters += shared_cost
            self._bins.finish(
                job, shrunk_layer(problem, result), result.n_parameters, shifts.get(i), regime_cost
            )

    def _regime_shifts(
        self, jobs: list[Job], results: list[Shrunk]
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

    def _fit_exact(self, job: Job) -> None:
        layer = exact_layer(self._recipe, job, job.ranks)
        self._bins.finish(job, layer, len(layer.keys))
