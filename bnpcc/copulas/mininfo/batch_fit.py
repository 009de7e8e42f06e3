"""Fitting batches of minimum-information copulas: reference, then tilt, then bins."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.notes import Note, held_notes
from bnpcc._core.threads import thread_map
from bnpcc.copulas.grids import student
from bnpcc.copulas.grids.ranks import rank_pair
from bnpcc.copulas.mininfo.bin_search import BinSearch, Choice, SharedShift
from bnpcc.copulas.mininfo.bins.regimes import Pooled, RegimeShifts, takes_regimes
from bnpcc.copulas.mininfo.fitted import GridFit, reference_values
from bnpcc.copulas.mininfo.pair_fit import PairJob, exact_layer, pose_job, shrunk_layer
from bnpcc.copulas.mininfo.references import Reference, ReferenceChooser
from bnpcc.copulas.mininfo.settings import Settings
from bnpcc.copulas.mininfo.solver.dual import NoSolutionError, origin
from bnpcc.copulas.mininfo.solver.features import TensorFeatures
from bnpcc.copulas.mininfo.solver.shrinkage import Shrinker, Shrunk, fit_shrunk
from bnpcc.copulas.pair import PairSample

# Below this size a fit is mostly interpreter time, and threads only get in each other's way.
_THREADED_GRID_SIZE = 96


class PairResult(NamedTuple):
    """A fitted pair, its effective number of parameters, and the notes of its fit."""

    fit: GridFit
    n_parameters: float
    notes: list[Note]


class BatchFitter:
    """Fits the pairs of each depth together, and remembers what earlier depths showed."""

    def __init__(self, settings: Settings, threads: int) -> None:
        self._settings = settings
        self._threads = threads if (settings.size or 0) >= _THREADED_GRID_SIZE else 1
        self._references = ReferenceChooser()
        self._shrinker = Shrinker()
        self._regimes = RegimeShifts()
        self._bins = BinSearch(settings, self._threads)

    def __call__(self, samples: Sequence[PairSample]) -> list[PairResult | None]:
        """Fit each sample. The result is None where no copula on a grid fits the dependence."""
        self._settings.check_bins([len(sample.given) for sample in samples])
        row_key = _row_key(samples)
        ranks = [rank_pair(sample.u, sample.v, row_key) for sample in samples]
        references = self._references.choose(
            profiles=[student.profile(*pair) for pair in ranks],
            hints=[sample.hint for sample in samples],
            rows=np.array([len(sample.u) for sample in samples]),
        )
        jobs = list(map(self._job, samples, ranks, references))
        on_grid = [job for job in jobs if job is not None]
        results: Iterator[PairResult | None]
        if self._settings.is_shrunk and on_grid:
            results = iter(self._fit_solvable(on_grid))
        else:
            results = iter(thread_map(self._fit_exact, on_grid, self._threads))
        return [None if job is None else next(results) for job in jobs]

    def _job(
        self, sample: PairSample, ranks: tuple[Ints, Ints], reference: Reference
    ) -> PairJob | None:
        settings = self._settings
        grid = settings.grid_for(reference.rho, sample.detail, sample.swing)
        if grid is None:
            return None
        at_nodes = None
        if settings.is_student:
            at_nodes = student.sharpened(grid, reference.rho), reference.inverse_df
        return PairJob(
            sample=sample,
            ranks=ranks,
            features=settings.features(grid),
            student=at_nodes,
            log_reference=reference_values(grid, at_nodes),
            rho=reference.rho,
            reference_parameters=reference.n_parameters if settings.is_student else 0.0,
        )

    def _fit_solvable(self, jobs: list[PairJob]) -> Sequence[PairResult | None]:
        """Fit the jobs together. If one has no solution, fit each alone, to lose no other."""
        try:
            return self._fit_shrunk(jobs)
        except NoSolutionError:
            if len(jobs) == 1:
                return [None]
            return [result for job in jobs for result in self._fit_solvable([job])]

    def _fit_shrunk(self, jobs: list[PairJob]) -> list[PairResult]:
        problems = [pose_job(job, job.ranks, origin(job.features)) for job in jobs]
        rho = np.array([job.rho for job in jobs])
        priors, shared_parameters = self._shrinker.priors(problems, rho / np.sqrt(1 - rho**2))
        solved = list(map(fit_shrunk, problems, priors))
        shifts = self._shared_shifts(jobs, solved)
        results = []
        for i, (job, problem, shrunk) in enumerate(zip(jobs, problems, solved, strict=True)):
            with held_notes() as notes:
                layer = shrunk_layer(problem, shrunk)
                choice = self._bins.choose(job, layer, shrunk.n_parameters, shifts.get(i))
            results.append(_result(job, choice, notes, shared_parameters))
        return results

    def _shared_shifts(self, jobs: list[PairJob], solved: list[Shrunk]) -> dict[int, SharedShift]:
        """Return, by position among the jobs, the shifts of those pairs that take shared bins."""
        pooled = {
            i: Pooled(job.sample, job.ranks, job.features, shrunk.solution, job.rho)
            for i, (job, shrunk) in enumerate(zip(jobs, solved, strict=True))
            if takes_regimes(job.sample) and isinstance(job.features, TensorFeatures)
        }
        if not pooled or self._settings.bins != "auto":
            return {}
        shifts, n_parameters = self._regimes(list(pooled.values()))
        return {
            i: SharedShift(shift, n_parameters)
            for i, shift in zip(pooled, shifts, strict=True)
            if shift is not None
        }

    def _fit_exact(self, job: PairJob) -> PairResult:
        with held_notes() as notes:
            layer = exact_layer(self._settings, job, job.ranks)
            choice = self._bins.choose(job, layer, len(layer.keys))
        return _result(job, choice, notes)


def _result(
    job: PairJob, choice: Choice, notes: list[Note], shared_parameters: float = 0.0
) -> PairResult:
    n_parameters = job.reference_parameters + shared_parameters + choice.n_parameters
    return PairResult(choice.fit, n_parameters, list(notes))


def _row_key(samples: Sequence[PairSample]) -> list[Floats]:
    """Order the rows alike for all pairs, whose shared bins add up evidence row by row."""
    if any(sample.rows is not None for sample in samples):
        return []
    columns = (x for sample in samples for x in (sample.u, sample.v, *sample.given[:1]))
    return [np.asarray(sum(np.sin(i) * x for i, x in enumerate(columns, 1)))]
