"""Fitting batches of minimum-information copulas: reference, then tilt, then bins."""

from collections.abc import Sequence

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.threads import thread_map
from bnpcc.copulas.grids import student
from bnpcc.copulas.grids.ranks import rank_pair
from bnpcc.copulas.mininfo.bin_search import BinSearch
from bnpcc.copulas.mininfo.bins.regimes import Pooled, RegimeShifts, takes_regimes
from bnpcc.copulas.mininfo.fitted import reference_values
from bnpcc.copulas.mininfo.pair_fit import Job, Outcome, exact_layer, pose_job, shrunk_layer
from bnpcc.copulas.mininfo.references import ReferenceChooser
from bnpcc.copulas.mininfo.settings import Settings
from bnpcc.copulas.mininfo.solver.dual import origin
from bnpcc.copulas.mininfo.solver.features import TensorFeatures
from bnpcc.copulas.mininfo.solver.shrinkage import Shrinker, Shrunk, fit_shrunk
from bnpcc.copulas.pair import PairSample

# Below this size a fit is mostly interpreter time, and threads only get in each other's way.
_THREADED_GRID_SIZE = 96


class BatchFitter:
    """Fits the pairs of each depth together, and remembers what earlier depths showed."""

    def __init__(self, settings: Settings, threads: int) -> None:
        self._settings = settings
        self._threads = threads if (settings.size or 0) >= _THREADED_GRID_SIZE else 1
        self._references, self._shrinker = ReferenceChooser(), Shrinker()
        self._regimes, self._bins = RegimeShifts(), BinSearch(settings, self._threads)

    def __call__(self, samples: Sequence[PairSample]) -> list[Outcome]:
        """Fit each sample."""
        settings, rows = self._settings, np.array([len(sample.u) for sample in samples])
        settings.check_bins([len(sample.given) for sample in samples])
        key = _row_key(samples)
        ranks = [rank_pair(sample.u, sample.v, key) for sample in samples]
        profiles = [student.profile(*pair) for pair in ranks]
        references = self._references.choose(profiles, [s.hint for s in samples], rows)
        outcomes, jobs = [], []
        for sample, pair, (rho, inverse_df, cost) in zip(samples, ranks, references, strict=True):
            outcomes.append(Outcome(None, cost if settings.is_student else 0.0))
            if (grid := settings.grid_for(rho, sample.detail, sample.swing)) is not None:
                at_nodes = (
                    (student.sharpened(grid, rho), inverse_df) if settings.is_student else None
                )
                values = reference_values(grid, at_nodes)
                features = settings.features(grid)
                jobs.append(Job(sample, pair, features, at_nodes, values, rho, outcomes[-1]))
        if settings.is_shrunk and jobs:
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
            if takes_regimes(job.sample) and isinstance(job.features, TensorFeatures)
        }
        if not pooled or self._settings.bins != "auto":
            return {}, 0.0
        shifts, cost = self._regimes(list(pooled.values()))
        return dict(zip(pooled, shifts, strict=True)), cost

    def _fit_exact(self, job: Job) -> None:
        layer = exact_layer(self._settings, job, job.ranks)
        self._bins.finish(job, layer, len(layer.keys))


def _row_key(samples: Sequence[PairSample]) -> list[Floats]:
    """Order the rows alike for all pairs, whose shared bins add up evidence row by row."""
    if any(sample.rows is not None for sample in samples):
        return []
    columns = (x for sample in samples for x in (sample.u, sample.v, *sample.given[:1]))
    return [np.asarray(sum(np.sin(i) * x for i, x in enumerate(columns, 1)))]
