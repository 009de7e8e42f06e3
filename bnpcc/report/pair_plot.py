"""One term's density in normal scores, over its data."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr, ndtri

from bnpcc._core.checks import whole_number
from bnpcc._core.errors import BnpccError
from bnpcc.copulas.base import pair_of
from bnpcc.copulas.mininfo.grid_pair import GridPair
from bnpcc.copulas.pair import Wanted
from bnpcc.factorisation.plan import Term
from bnpcc.network.joint import checked_rows
from bnpcc.network.model import runner_of
from bnpcc.report.style import BLUE, GREY, axes, network_of, plain
from bnpcc.returns.model import ReturnsModel, fitted_of

_SCORES = np.linspace(-3.6, 3.6, 91)
_LEVELS = (0.002, 0.01, 0.03, 0.08, 0.15, 0.3)
_MOST_POINTS = 3000


def plot_pair(
    model: Any,
    child: Hashable,
    parent: Hashable,
    data: Any = None,
    *,
    bin: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the density of an arc's pair-copula, with standard normal margins.

    On this scale a Gaussian copula has elliptical contours. A corner that is drawn out to a point
    shows tail dependence.

    Parameters
    ----------
    model : CopulaNetwork or ReturnsModel
        The fitted model.
    child, parent : hashable
        The names at the two ends of the arc.
    data : DataFrame or array, optional
        Uniforms, or returns for a `ReturnsModel`. The pair's two inputs are drawn as points.
    bin : int, optional
        One of the pair's `n_bins_`, counted from 0, which is drawn with its own rows alone. By
        default all bins are pooled.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bnpcc
    >>> from bnpcc.report import plot_pair
    >>> u = bnpcc.to_uniforms(bnpcc.demo_returns()[["SPX", "VIX"]][-300:])
    >>> network = bnpcc.CopulaNetwork([("SPX", "VIX")]).fit(u)
    >>> plot_pair(network, "VIX", "SPX", u).get_xlabel()
    'SPX'
    """
    network = network_of(model)
    term = next((t for t in network.pairs_ if (t.child, t.parent) == (child, parent)), None)
    if term is None:
        raise BnpccError(f"The DAG has no arc from {parent!r} to {child!r}. See its edges.")
    pair = pair_of(network.pairs_[term])
    title = f"{plain(term, 30)}\n{plain(pair.describe(), 36)}"
    fit = pair.fit if isinstance(pair, GridPair) else None
    binning = fit.binning if fit else None
    if bin is not None:
        whole_number(f"For {term}, bin", bin, 0, binning.count - 1 if binning else 0)
    x, y = np.meshgrid(_SCORES, _SCORES)
    u = ndtr(y.ravel())
    v = ndtr(x.ravel())
    wanted = Wanted(logpdf=True)
    if fit and binning:
        layer = 0 if bin is None else fit.layer_of_cell[bin]
        logpdf = fit.surface.evaluate(u, v, np.full(len(u), layer), wanted).logpdf
        if bin is not None:
            title += "\n" + plain(binning.labels(list(map(str, term.given)))[bin])
    else:
        logpdf = pair.evaluate(u, v, (), wanted).logpdf
    ax = axes(ax)
    if data is not None and isinstance(model, ReturnsModel):
        data = _rows_showing(model, data, term)
    if data is not None:
        rows = checked_rows(network, data).to_numpy()
        sample = runner_of(network).pair_samples(rows, [term])[term]
        points = ndtri(np.c_[sample.v, sample.u])
        if binning and bin is not None:
            points = points[binning.cells(sample.given) == bin]
        shown = points[:: 1 + len(points) // _MOST_POINTS]
        ax.plot(shown[:, 0], shown[:, 1], ".", color=GREY, ms=2.5, alpha=0.45)
    density = np.exp(logpdf.reshape(x.shape) - (x * x + y * y) / 2) / (2 * np.pi)
    ax.contour(x, y, density, _LEVELS, colors=BLUE, linewidths=1.1, zorder=3)
    ax.set(xlabel=plain(parent, 30), ylabel=plain(child, 30))
    ax.set(xlim=_SCORES[[0, -1]], ylim=_SCORES[[0, -1]])
    ax.set_title(title, size=10)
    return ax


def _rows_showing(model: ReturnsModel, returns: Any, term: Term) -> Any:
    """Return the uniforms of the rows that show both variables, with likely draws in other gaps."""
    shown = [name for name in (term.child, term.parent) if name in model.names_]  # not the market
    u = model.uniforms(returns).dropna(subset=shown)
    if u.isna().any(axis=None):
        u[:] = fitted_of(model).dependence.filled(u.to_numpy())
    return u if len(u) else None
