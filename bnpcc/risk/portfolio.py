"""The risk of a portfolio under a fitted model."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Ints, Seed
from bnpcc._core.checks import draw_count, generator, listing, number, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import level_text, period_name
from bnpcc._core.notes import Note, inform, recorded_notes, warn
from bnpcc._core.threads import single_blas_thread
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.returns.scenarios.conditions import Event
from bnpcc.returns.scenarios.horizon import HorizonCheck
from bnpcc.returns.scenarios.outputs import refuse_overflow
from bnpcc.returns.scenarios.simulation import Simulation
from bnpcc.risk import defaults
from bnpcc.risk.book import book_of
from bnpcc.risk.measures import LossTail, best_hedge, checked_level, var_and_es
from bnpcc.risk.portfolio_draws import Draws, every_draw, tail_draws
from bnpcc.risk.result import Risk
from bnpcc.risk.stress import stress_of
from bnpcc.risk.valuation import BASIS_POINT, Book

_CACHED_VALUES = 2**16  # revalued at once, so that they stay in the processor's cache
_SHOCK_DRAWS = 100  # which are all alike
_NOT_LABELS = ["quantity", "value", "weight", "dv01", "multiplier", "price", "value_currency"]
_TERMS = ("dv01_currency", "underlying", "strike", "expiry", "volatility", "rate")
_MOST_NATURAL_GROUPS = 15
_NO_LABEL = "(none)"


def portfolio_risk(
    model: ReturnsModel,
    weights: Any = "equal",
    *,
    levels: float | Sequence[float] = (0.95, 0.99),
    horizon: int = 1,
    n: int = 100_000,
    seed: Seed = None,
    given: Mapping[Any, Any] | None = None,
    do: Mapping[Any, Any] | None = None,
    given_total: Mapping[Any, Any] | None = None,
    given_path: Any = None,
    sobol: bool = False,
    by: Hashable | None = None,
    given_loss: float | None = None,
    shock: Mapping[Any, Any] | None = None,
) -> Risk:
    r"""Return the value at risk and expected shortfall of a portfolio, and where they come from.

    The model draws scenarios of the periods after its last row, and every position is revalued in
    each. There is no rebalancing within the horizon.

    Parameters
    ----------
    model : ReturnsModel
        A fitted model, which holds every asset and exchange rate that the portfolio needs.
    weights : Portfolio, path, DataFrame, dict, Series or "equal"
        A `Portfolio`, or a file or frame of its positions. A dict or Series holds weights or
        amounts of money by name. They are not rescaled, and count as money if their absolute
        values sum to more than 10.
    levels : float or list of float
        The confidence levels, such as 0.99.
    horizon : int
        The number of periods that the portfolio is held.
    n : int
        The number of draws. With 60 columns or more, most of those far from the tail are not
        evaluated, which the Monte Carlo errors allow for.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same figures.
    given : dict, optional
        Values or intervals of the first period's moves, as in `ReturnsModel.sample`. A number is
        a log return or a difference; "-10%" is a simple return, and "+50bp" a change of a yield.
    do : dict, optional
        Moves that are forced on the first period. Only what lies downstream in the graph responds.
    given_total : dict, optional
        Values or intervals of the moves over the whole horizon.
    given_path : DataFrame, optional
        Moves to replay, a row per period.
    sobol : bool
        Use scrambled Sobol points, without conditions. The errors are then overstated.
    by : str, optional
        A label of the portfolio's positions, such as "desk" or "currency", for `Risk.groups`.
    given_loss : float, optional
        A reverse stress test: use only scenarios in which the portfolio loses at least this much,
        in the units of `Risk.table`. `Risk.probability` is then the chance of such a loss, and
        `Risk.stress` has the mean moves that bring it about.
    shock : dict, optional
        Move the named columns by these amounts, and hold all others still. The result is
        ``stress.expected_pnl``; nothing is random.

    Returns
    -------
    Risk
        The figures by level, with each asset's contribution, marginal risk and best hedge.

    See Also
    --------
    Portfolio : Positions in quantities, currencies, DV01s and instruments.
    backtest : Holds such forecasts against what happened.

    Notes
    -----
    With :math:`L` the loss and :math:`L_i` that of position :math:`i`, the value at risk at level
    :math:`\alpha` is the :math:`\alpha`-quantile of :math:`L`. The expected shortfall and the
    Euler contributions to the two are

    .. math::

        \mathrm{ES} = E[L \mid L \ge \mathrm{VaR}], \qquad
        \mathrm{VaR}_i = E[L_i \mid L = \mathrm{VaR}], \qquad
        \mathrm{ES}_i = E[L_i \mid L \ge \mathrm{VaR}].

    The reported errors are those of the simulation. They leave out the error of the model itself.

    References
    ----------
    Acerbi, C. and Tasche, D. (2002). On the coherence of expected shortfall. Journal of Banking
    and Finance 26, 1487-1503.

    Tasche, D. (1999). Risk contributions and performance measurement. Technische Universität
    München.

    Examples
    --------
    >>> import pandas as pd
    >>> import bnpcc
    >>> model = bnpcc.ReturnsModel().fit(bnpcc.demo_returns()[-400:])
    >>> positions = pd.DataFrame(
    ...     {
    ...         "asset": ["SPX", "NASDAQ", "WTI"],
    ...         "value": [5e6, -2e6, 1e6],
    ...         "desk": ["equities", "equities", "energy"],
    ...     }
    ... )
    >>> book = bnpcc.Portfolio(positions, currency="USD")
    >>> risk = bnpcc.portfolio_risk(model, book, levels=0.99, n=10_000, seed=1, by="desk")
    >>> list(risk.groups.loc[0.99].index)
    ['equities', 'energy']

    What loses 300,000 in a day?

    >>> reverse = bnpcc.portfolio_risk(model, book, n=1_000, seed=1, given_loss=300_000)
    >>> reverse.stress.expected_pnl < -300_000
    True
    """
    if not isinstance(model, ReturnsModel):
        raise BnpccError(f"Risk needs a fitted ReturnsModel; got a {type(model).__name__}.")
    fitted = fitted_of(model)
    is_list = isinstance(levels, list | tuple | np.ndarray) and len(levels)
    asked: Any = levels if is_list else [levels]
    chosen = sorted({checked_level(level, whole_number("n", n)) for level in asked})
    rng = generator(seed)
    with recorded_notes() as notes:
        book = book_of(weights, fitted)
        labels = None if by is None else group_labels(book, by)
        n = draw_count(n if shock is None else _SHOCK_DRAWS, len(book.assets))
        for note in fitted.price_notes(book.reads):
            warn(note)
        simulation = Simulation(
            fitted,
            horizon,
            given=given,
            do=do,
            given_total=given_total,
            given_path=given_path,
            event=None if given_loss is None else _loss_event(book, given_loss),
            shock=shock,
            sobol=sobol,
        )
        # A group alone has a tail of its own, which thinning for the whole book would blur.
        if sobol or labels is not None:
            draws = every_draw(simulation, n, rng)
        else:
            draws = tail_draws(simulation, book, n, chosen[0], rng)
        check = HorizonCheck(simulation)
        losses = _SimulatedLosses(book, check.watching(draws), simulation.horizon)
        check.report(book.reads)
        size = float(simulation.facts.get("effective_size", n))
        tails = [LossTail(losses.totals, level, losses.counts, size) for level in chosen]
        for tail in tails:
            _doubt_shortfall(tail)
        stress = None
        if simulation.is_stress:
            stress = stress_of(simulation, book, losses.means)
        if given_loss is not None:
            _doubt_rare_loss(simulation.facts.get("probability"), fitted.present.history.rows)
    with single_blas_thread():
        contributions = {tail.level: losses.contributions(tail) for tail in tails}
        marginal = {
            tail.level: losses.marginal(tail, contributions[tail.level], hedges=stress is None)
            for tail in tails
        }
    table = [[tail.var, tail.var_se, tail.es, tail.es_se] for tail in tails]
    moves = {tail.level: losses.tail_moves(tail) for tail in tails}
    return Risk(
        table=pd.DataFrame(table, pd.Index(chosen, name="level"), ["var", "var_se", "es", "es_se"]),
        contributions=pd.concat(contributions, names=["level", "asset"]),
        effective_size=size,
        probability=simulation.facts.get("probability"),
        notes=list(notes),
        stress=stress,
        as_of=fitted.present.history.last,
        horizon=simulation.horizon,
        units=fitted.units,
        groups=None if labels is None else losses.groups(tails, labels),
        marginal=pd.concat(marginal, names=["level", "asset"]),
        tail_moves=pd.concat(moves, names=["level", "asset"]).rename("move"),
        positions=_held_positions(book),
        currency=book.currency,
        in_money=book.in_money,
        period=period_name(fitted.present.history.usual_spacing),
        differenced=_chosen(fitted.names, book.columns.differenced),
        yields=_chosen(book.assets, book.is_yield),
        nav=book.nav,
    )


def group_labels(book: Book, by: Hashable) -> pd.Series:
    """Return each position's label in the column that `by` names, in any letter case."""
    if book.positions is None:
        raise BnpccError(
            f"by={by!r} groups the positions by a label, and plain weights have none. Give a "
            "Portfolio, or a file of positions, with such a column."
        )
    table = book.positions.drop(columns=_NOT_LABELS)
    found = [name for name in table if str(name).casefold() == str(by).strip().casefold()]
    if not found:
        raise BnpccError(f"by={by!r} is no label of the positions. They have {listing(table)}.")
    labels = table[found[0]].astype(object)
    return labels.where(labels.notna() & (labels != ""), _NO_LABEL)


def natural_label(book: Book) -> Hashable | None:
    """Return the first label that sorts the positions into a few named groups, if one does."""
    if book.positions is None:
        return None
    others = (*_NOT_LABELS, *_TERMS, "asset", "date")
    labels: list[Hashable] = [name for name in book.positions if name not in others]
    for name in sorted(labels, key=lambda label: label in ("currency", "side", "type")):
        groups = group_labels(book, name)
        is_few = 1 < groups.nunique() < min(len(groups), _MOST_NATURAL_GROUPS + 1)
        if is_few and not groups.astype(str).str.fullmatch(r"[^a-zA-Z]*\d[^a-zA-Z]*").any():
            return name
    return None


class _SimulatedLosses:
    """A book's loss in each scenario. Its parts are revalued from the scenarios when asked for."""

    def __init__(self, book: Book, draws: Draws, days: int) -> None:
        self._book = book
        self._netted, _ = book.netted()
        self._unit_book = book.unit_book()
        every_column = np.ones(len(book.columns.names), dtype=bool)
        chunks = []
        counts = []
        for moves, own_counts in draws:
            changes = book.columns.changes(moves, every_column)
            refuse_overflow(changes[:, book.reads], _chosen(book.columns.names, book.reads))
            chunks.append(book.with_instruments(changes, days))
            counts.append(own_counts)
        self._changes = np.vstack(chunks)
        self.counts: Ints = np.concatenate(counts)
        self.totals = np.empty(len(self.counts))
        sums = np.zeros(len(self._netted.holdings.asset))
        for rows in self._blocks():
            by_position = self._netted.revalued(self._changes[rows])
            self.totals[rows] = by_position.sum(axis=1)
            sums += self.counts[rows] @ by_position
        refuse_overflow(self.totals, ["the portfolio"])
        self.means = self._netted.by_asset(sums) / self.counts.sum()

    def contributions(self, tail: LossTail) -> pd.DataFrame:
        """Return each asset's parts of the VaR and the shortfall."""
        book = self._book
        parts = tail.contributions(self._by_asset(tail.near), self._by_asset(tail.beyond))
        return pd.DataFrame({"weight": book.weights} | parts, _names(book.assets))

    def groups(self, tails: list[LossTail], labels: pd.Series) -> pd.DataFrame:
        """Return each group's parts of the risk, and its risk alone."""
        book = self._book
        codes, names = pd.factorize(labels)
        netted, groups = book.netted(codes)
        members = (groups[:, None] == np.arange(len(names))).astype(float)
        blocks = self._blocks(len(groups))
        losses = np.vstack([netted.revalued(self._changes[rows]) @ members for rows in blocks])
        weights = np.bincount(codes, book.sizes)
        tables = {}
        for tail in tails:
            parts = tail.contributions(losses[tail.near], losses[tail.beyond])
            table = pd.DataFrame({"weight": weights} | parts, _names(list(names)))
            alone = [var_and_es(own, tail.level) for own in losses.T]
            table[["standalone_var", "standalone_es"]] = alone
            tables[tail.level] = table
        return pd.concat(tables, names=["level", labels.name])

    def marginal(self, tail: LossTail, contributions: pd.DataFrame, hedges: bool) -> pd.DataFrame:
        """Return the derivatives of the VaR and the shortfall by asset, and the best hedges."""
        book = self._book
        near = self._by_asset(tail.near).mean(axis=0)
        # Contributions are scaled a little so that they sum to the VaR. So are the derivatives,
        # and a position times its derivative is then its contribution.
        scaling = np.divide(
            contributions["var"].to_numpy(), near, np.ones(len(near)), where=near != 0
        )
        with np.errstate(invalid="ignore"):  # an asset that is not held may have overflowed
            var = self._unit_book.revalued(self._changes[tail.near]).mean(axis=0) * scaling
            es = self._unit_book.revalued(self._changes[tail.beyond]).mean(axis=0)
            table = pd.DataFrame({"var": var, "es": es}, _names(book.assets))
            table[["hedge", "hedged_es"]] = self._hedges(tail) if hedges else np.nan
        return table

    def tail_moves(self, tail: LossTail) -> pd.Series:
        """Return each column's mean move past the VaR."""
        columns = self._book.columns
        moves = columns.moves(self._changes[tail.beyond, : len(columns.names)])
        return pd.Series(moves.mean(axis=0), _names(columns.names))

    def _hedges(self, tail: LossTail) -> Floats:
        tolerance = defaults.HEDGE_TOLERANCE * abs(tail.es)
        found = np.array(
            [
                best_hedge(self.totals, unit.astype(float), tail.level, self.counts, tolerance)
                for unit in self._unit_losses
            ]
        )
        found[found[:, 1] > tail.es] = 0.0, tail.es
        return found

    @cached_property
    def _unit_losses(self) -> Floats:
        """The loss of one unit, a row per asset. Single precision halves the memory."""
        losses = np.empty((len(self._book.assets), len(self.totals)), dtype=np.float32)
        for rows in self._blocks():
            with np.errstate(over="ignore"):
                losses[:, rows] = self._unit_book.revalued(self._changes[rows]).T
        return losses

    def _by_asset(self, rows: Ints) -> Floats:
        return self._netted.by_asset(self._netted.revalued(self._changes[rows]))

    def _blocks(self, positions: int = 0) -> list[slice]:
        width = max(self._changes.shape[1], len(self._netted.holdings.asset), positions)
        step = max(1, _CACHED_VALUES // width)
        return [slice(start, start + step) for start in range(0, len(self._changes), step)]


def _loss_event(book: Book, given_loss: Any) -> Event:
    threshold = number("given_loss", given_loss, low=0)
    is_long_only = not book.has_instruments and (book.exposures >= 0).all()
    is_bounded = is_long_only and not book.exposures[book.columns.differenced].any()
    written = book.scale(threshold).loss(threshold)
    if is_bounded and threshold >= book.loss_unit * np.abs(book.values + book.notionals).sum():
        raise BnpccError(
            f"given_loss={given_loss!r} is a loss of {written}, and the portfolio is not worth "
            f"that much. Losses are {book.scale(threshold).meaning}."
        )

    def loss(paths: Floats) -> Floats:
        return book.losses(paths.sum(axis=1), days=paths.shape[1])

    return Event(loss, threshold, f"a loss of {written} or more")


def _doubt_rare_loss(probability: float | None, rows: int) -> None:
    if probability and probability * rows < defaults.LEAST_EXPECTED_CASES:
        text = (
            f"The model gives this loss a chance of 1 in {1 / probability:,.0f}, and has seen only "
            f"{rows:,} rows. That chance follows from the assumed shape of the tails, and no data "
            "can confirm it. Read the scenarios as the likeliest way to lose so much."
        )
        values = {"probability": probability, "rows": rows}
        warn(Note(text, "extrapolation.rare_loss", values=values))


def _doubt_shortfall(tail: LossTail) -> None:
    if tail.es_se > defaults.DOUBTFUL_ERROR * abs(tail.es):
        text = f"The {level_text(tail.level)} expected shortfall rests on a few extreme draws."
        inform(Note(text, "precision.shortfall", values={"level": tail.level}))


def _held_positions(book: Book) -> pd.DataFrame:
    dv01 = np.where(book.is_yield, -BASIS_POINT * book.by_asset(book.sensitivities), 0.0)
    table = pd.DataFrame({"value": book.weights, "dv01": dv01}, _names(book.assets))
    table["notional"] = book.by_asset(book.notionals)
    return table[book.held].rename_axis("asset")


def _names(names: Sequence[Hashable]) -> pd.Index:
    return pd.Index(list(names), tupleize_cols=False)


def _chosen(names: Sequence[Hashable], is_chosen: Any) -> list[Hashable]:
    return [name for name, chosen in zip(names, is_chosen, strict=True) if chosen]
