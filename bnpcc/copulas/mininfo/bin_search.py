"""Completing a pair: its pooled copula, bins shared with other pairs, or bins of its own.

Bins relax the simplifying assumption: the copula may change with the conditioning variables
(Bedford and Daneshkhah 2010).
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.notes import Note, inform
from bnpcc._core.threads import thread_map
from bnpcc.copulas.defaults import BIN_EVIDENCE
from bnpcc.copulas.grids import student
from bnpcc.copulas.grids.ranks import rank_pair, ranks_among
from bnpcc.copulas.mininfo.bins.binning import Binning, equal_width, promising
from bnpcc.copulas.mininfo.bins.regimes import REGIMES
from bnpcc.copulas.mininfo.fitted import GridFit, Layer, layer_of
from bnpcc.copulas.mininfo.pair_fit import PairJob, exact_layer, pose_job, shrunk_layer
from bnpcc.copulas.mininfo.settings import Settings
from bnpcc.copulas.mininfo.solver.dual import NoSolutionError, Point, balanced
from bnpcc.copulas.mininfo.solver.shrinkage import Shrinker, fit_shrunk
from bnpcc.copulas.pair import Wanted


class SharedShift(NamedTuple):
    """What each shared bin adds to a pair's first multiplier, and the pair's share of the cost."""

    by_bin: Floats
    n_parameters: float


class Choice(NamedTuple):
    """A fit, its effective number of parameters, and its log Bayes factor over the pooled fit."""

    fit: GridFit
    n_parameters: float
    log_evidence: float = 0.0

    @property
    def loglik(self) -> float:
        """The log-likelihood of the fitted rows."""
        return sum(layer.loglik for layer in self.fit.layers)


class BinSearch:
    """Chooses and fits the bins that the settings ask for."""

    def __init__(self, settings: Settings, threads: int) -> None:
        self._settings = settings
        self._threads = threads

    def choose(
        self, job: PairJob, layer: Layer, n_parameters: float, shift: SharedShift | None = None
    ) -> Choice:
        """Return the copula of all rows, which is `layer`, or bins in its place."""
        settings = self._settings
        choice = pooled = Choice(_scored_fit(job, [layer]), n_parameters)
        if job.sample.given and settings.bins == "auto":
            if shift is not None:
                with _trial_of_bins():
                    fit = _in_shared_bins(job, layer=pooled.fit.layers[0], shift=shift.by_bin)
                    choice = Choice(fit, n_parameters + shift.n_parameters)
            choice = self._bins_by_evidence(job, pooled, choice.loglik - pooled.loglik) or choice
        elif job.sample.given and settings.bins > 1:
            choice = self._binned(job, pooled, equal_width(len(job.sample.given), settings.bins))
        if thin := choice.fit.layer_of_cell.count(0):
            count = len(choice.fit.layer_of_cell)
            text = (
                f"{thin} of {count} bins have under {settings.min_bin_rows} rows and use the "
                "copula of all rows."
            )
            inform(Note(text, "fit.thin_bins", values={"thin": thin, "bins": count}))
        return choice

    def _bins_by_evidence(self, job: PairJob, pooled: Choice, shared_gain: float) -> Choice | None:
        """Return the pair's own bins, if they beat both pooling and the shared bins."""
        scores = student.row_scores(*job.ranks, job.rho)
        candidates, tried = promising(scores, job.sample.given, 2 * self._settings.min_bin_rows)
        if not candidates:
            return None
        needed = np.log(tried) + BIN_EVIDENCE + max(shared_gain, 0)
        trials = [self._binned(job, pooled, candidates[0])]
        if trials[0].log_evidence > needed / 2:  # else the less promising ones have no chance
            trials += [self._binned(job, pooled, binning) for binning in candidates[1:]]
        best = max(trials, key=lambda trial: trial.log_evidence)
        # The evidence comes from ranks within bins; the rows as they are must agree.
        agrees = best.loglik - pooled.loglik > best.n_parameters - pooled.n_parameters
        return best if best.log_evidence > needed and agrees else None

    def _binned(self, job: PairJob, pooled: Choice, binning: Binning) -> Choice:
        """Return the fit in these bins, or the pooled one if a bin has no solution."""
        choice = pooled
        with _trial_of_bins():
            choice = self._fit_bins(job, pooled, binning)
        return choice

    def _fit_bins(self, job: PairJob, pooled: Choice, binning: Binning) -> Choice:
        """Fit each bin that has rows enough; the others use the pooled layer."""
        sample = job.sample
        cells = binning.cells(sample.given)
        is_full = np.bincount(cells, minlength=binning.count) >= self._settings.min_bin_rows
        members = [cells == cell for cell in np.flatnonzero(is_full)]
        ranks = [rank_pair(sample.u[rows], sample.v[rows]) for rows in members]
        layer_of_cell = tuple(np.where(is_full, np.cumsum(is_full), 0).tolist())
        pooled_layer = pooled.fit.layers[0]
        if self._settings.is_shrunk and ranks:
            layers, n_parameters, log_evidence = _shrunk_bins(job, ranks, pooled_layer.point)
            fit = _scored_fit(job, [pooled_layer, *layers], binning, layer_of_cell)
            return Choice(fit, pooled.n_parameters + n_parameters, log_evidence)
        layers = thread_map(lambda x: exact_layer(self._settings, job, x), ranks, self._threads)
        n_parameters = float(sum(len(layer.keys) for layer in layers))
        if not is_full.all():
            n_parameters += pooled.n_parameters
        fit = _scored_fit(job, [pooled_layer, *layers], binning, layer_of_cell)
        choice = Choice(fit, n_parameters)
        schwarz_penalty = (n_parameters - pooled.n_parameters) * np.log(len(cells)) / 2
        return choice._replace(log_evidence=choice.loglik - pooled.loglik - schwarz_penalty)


@contextmanager
def _trial_of_bins() -> Iterator[None]:
    """Give up a set of bins that has no solution, as one full of tied values may have."""
    try:
        yield
    except NoSolutionError:
        text = "One set of bins was given up, since no copula on the grid fits one of them."
        inform(Note(text, "convergence.bins_given_up"))


def _shrunk_bins(
    job: PairJob, ranks: list[tuple[Ints, Ints]], pooled: Point
) -> tuple[list[Layer], float, float]:
    """Return layers shrunk toward the pooled one, their parameters and their log evidence."""
    problems = [pose_job(job, pair, pooled) for pair in ranks]
    priors, _ = Shrinker().priors(problems)
    results = list(map(fit_shrunk, problems, priors))
    # Each bin chose the size of its prior, which flatters its evidence by about a half.
    log_evidence = sum(result.log_evidence for result in results) - len(results) / 2
    n_parameters = sum(result.n_parameters for result in results)
    return list(map(shrunk_layer, problems, results)), n_parameters, log_evidence


def _in_shared_bins(job: PairJob, layer: Layer, shift: Floats) -> GridFit:
    """Shift the pooled layer's first multiplier in each shared bin."""
    cells = REGIMES.cells(job.sample.given)
    layers = [layer]
    for cell, step in enumerate(shift):
        multipliers = layer.point.multipliers.copy()
        multipliers[0] += step
        start = Point(multipliers, layer.point.log_scalings)
        point = balanced(job.features, job.log_reference, start)
        rows = np.flatnonzero(cells == cell)
        moments = layer.moments
        if len(rows) > 1:
            moments = job.features.moments(*(ranks_among(ranks, rows) for ranks in job.ranks))
        layers.append(layer_of(job.features, job.log_reference, moments, point, len(rows)))
    return _scored_fit(job, layers, REGIMES, tuple(range(1, len(layers))))


def _scored_fit(
    job: PairJob,
    layers: list[Layer],
    binning: Binning | None = None,
    layer_of_cell: tuple[int, ...] = (),
) -> GridFit:
    """Return a fit whose layers record the rows that they serve, and their log-likelihood."""
    fit = GridFit(job.features.grid, job.student, layers, binning, layer_of_cell)
    fit.tabulate(job.log_reference)
    sample = job.sample
    row_layers = fit.row_layers(sample.given)
    logpdf = fit.surface.evaluate(sample.u, sample.v, row_layers, Wanted(logpdf=True)).logpdf
    if row_layers is None:
        row_layers = np.zeros(len(logpdf), dtype=np.int64)
    counts = np.bincount(row_layers, minlength=len(layers)).tolist()
    logliks = np.bincount(row_layers, logpdf, minlength=len(layers)).tolist()
    fit.layers = [
        replace(layer, rows=rows, loglik=loglik)
        for layer, rows, loglik in zip(layers, counts, logliks, strict=True)
    ]
    return fit
