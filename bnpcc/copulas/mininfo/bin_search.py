"""Completing a pair: its pooled copula, bins shared with other pairs, or bins of its own."""

from dataclasses import replace

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.threads import thread_map
from bnpcc.copulas.grids import student
from bnpcc.copulas.grids.ranks import rank_pair
from bnpcc.copulas.mininfo.bins.binning import Binning, equal_width, promising
from bnpcc.copulas.mininfo.bins.regimes import REGIMES
from bnpcc.copulas.mininfo.fitted import GridFit, Layer, layer_of
from bnpcc.copulas.mininfo.pair_fit import Job, exact_layer, pose_job, shrunk_layer
from bnpcc.copulas.mininfo.settings import Settings
from bnpcc.copulas.mininfo.solver.dual import Point, balanced
from bnpcc.copulas.mininfo.solver.shrinkage import Shrinker, fit_shrunk
from bnpcc.copulas.pair import PairSample, Wanted

_BIN_EVIDENCE = 4.0  # log Bayes factor that bins need, beyond the charge for the search


class BinSearch:
    """Chooses and fits the bins that the settings ask for."""

    def __init__(self, settings: Settings, threads: int) -> None:
        self._settings, self._threads = settings, threads

    def finish(
        self,
        job: Job,
        layer: Layer,
        cost: float,
        shift: Floats | None = None,
        shift_cost: float = 0,
    ) -> None:
        """Take the pooled layer, or bins in its place."""
        fit = GridFit(job.features.grid, job.student, [layer])
        _score(fit, job.sample)
        if job.sample.given and self._settings.bins == "auto":
            shared = fit if shift is None else _in_regimes(job, fit, shift)
            own = self._bins_by_evidence(job, fit, cost, _loglik(shared) - _loglik(fit))
            fit, cost = own or (shared, cost + shift_cost * (shift is not None))
        elif job.sample.given and self._settings.bins > 1:
            binning = equal_width(len(job.sample.given), self._settings.bins)
            fit, cost, _ = self._binned(job, fit, cost, binning)
        if thin := fit.layer_of_cell.count(0):
            job.outcome.notes.append(
                f"{thin} of {len(fit.layer_of_cell)} bins have under {self._settings.min_bin_rows} "
                "rows and use the copula of all rows"
            )
        job.outcome.fit = fit
        job.outcome.n_parameters += cost

    def _bins_by_evidence(
        self, job: Job, pooled: GridFit, cost: float, shared_gain: float
    ) -> tuple[GridFit, float] | None:
        """Return the pair's own bins and their cost, if they beat pooling and shared bins."""
        scores = student.row_scores(*job.ranks, job.rho)
        candidates, tried = promising(scores, job.sample.given, 2 * self._settings.min_bin_rows)
        if not candidates:
            return None
        needed = np.log(tried) + _BIN_EVIDENCE + max(shared_gain, 0)
        trials = [self._binned(job, pooled, cost, candidates[0])]
        if trials[0][2] > needed / 2:  # else the less promising ones have no chance
            trials += [self._binned(job, pooled, cost, binning) for binning in candidates[1:]]
        fit, binned_cost, evidence = max(trials, key=lambda trial: trial[2])
        # Evidence comes from ranks within bins; the rows as they are must agree.
        agrees = _loglik(fit) - _loglik(pooled) > binned_cost - cost
        return (fit, binned_cost) if evidence > needed and agrees else None

    def _binned(
        self, job: Job, pooled: GridFit, pooled_cost: float, binning: Binning
    ) -> tuple[GridFit, float, float]:
        """Return the fit in these bins, its parameter count, and its log evidence over pooling."""
        cells = binning.cells(job.sample.given)
        is_full = np.bincount(cells, minlength=binning.count) >= self._settings.min_bin_rows
        members = [cells == cell for cell in np.flatnonzero(is_full)]
        ranks = [rank_pair(job.sample.u[rows], job.sample.v[rows]) for rows in members]
        if self._settings.is_shrunk and ranks:
            problems = [pose_job(job, pair, pooled.layers[0].point) for pair in ranks]
            results = list(map(fit_shrunk, problems, Shrinker().priors(problems)[0]))
            layers = list(map(shrunk_layer, problems, results))
            _, costs, evidences = zip(*results, strict=True)
            # Each bin chose the size of its prior, which flatters its evidence by about a half.
            cost, evidence = pooled_cost + sum(costs), sum(evidences) - len(layers) / 2
        else:
            layers = thread_map(lambda x: exact_layer(self._settings, job, x), ranks, self._threads)
            cost = sum(len(layer.keys) for layer in layers) + pooled_cost * (not is_full.all())
        layer_of_cell = tuple((np.cumsum(is_full) * is_full).tolist())
        fit = GridFit(
            pooled.grid, pooled.student, [*pooled.layers, *layers], binning, layer_of_cell
        )
        _score(fit, job.sample)
        if not (self._settings.is_shrunk and ranks):
            gain = _loglik(fit) - _loglik(pooled)
            evidence = gain - (cost - pooled_cost) * np.log(len(cells)) / 2  # Schwarz's
        return fit, cost, evidence


def _in_regimes(job: Job, pooled: GridFit, shift: Floats) -> GridFit:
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
