"""Score-driven volatility: two components per asset, a common one, and the market's own GARCH.

Each asset is a two-component Beta-t-EGARCH (Harvey and Lange 2018), to which a component is added
that all assets have in common. With z an asset's shock over its scale:

    log scale^2 = level + short + long + common
    b(z)   = z sqrt((df + 1) / (df + z^2))
    short  <- short_beta  short  + short_alpha (b(z)^2 - 1) - short_gamma b(z) side
    long   <- long_beta   long   + long_alpha  (b(z)^2 - 1)
    common <- common_beta common + common_alpha s           - common_gamma b(m)
    s      = ((v + d) q / (v + q) - d) (v + d + 2) / (v d)

b is the shock, bounded. b^2 - 1 is the score of Student's t in its log scale, and s is that of a
multivariate t with v degrees of freedom, over its Fisher information (Creal, Koopman and Lucas
2013). d counts the assets. q is the squared Mahalanobis distance of z under a fixed one-factor
covariance, which takes O(d) steps and skips gaps exactly. m is the market portfolio's shock over
its standard deviation.

The gammas are the leverage effect. It is linear in the shock, as in Nelson (1991), so a run of
small falls raises the volatility too. That forecasts better than a term in the signed square. The
side is 1, or down to -1 for an asset that moves against the market, whose bad news is a rise.

These scores are bounded, so they are slow when a crash begins. The market portfolio therefore also
has a GJR-GARCH variance h (Glosten, Jagannathan and Runkle 1993). With M the variance that the
scales above give to the same portfolio, the market's direction is stretched by k:

    log k^2    = weight (log(h / M) - offset)
    volatility = multiplier * scale * sqrt(1 + (k^2 - 1) rho^2)

rho is the asset's correlation with the market. The network moves its correlations by the same k,
so that portfolios which are uncorrelated with the market keep their variance.

The mean has one more cross-lag term, in m. It lets the market have another autocorrelation than the
spreads between the assets, which tend to reverse.

An asset's own news moves its own components. In q, d, m and its own mean it counts by the weight of
`wild_days.py`. So does an asset under the floor of a break, by the share of its variance that its
scale explains.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.compiled import inlined, kernel
from bnpcc.margins.defaults import (
    HIGHEST_MARKET_SCALE,
    LARGEST_SHOCK,
    LONG_BETA_OF_PATHS,
    LOWEST_MARKET_SCALE,
    VolatilityDynamics,
)
from bnpcc.margins.period import dynamics_per_row
from bnpcc.margins.volatility.process import (
    CONSTANT,
    PHI,
    CrossLags,
    Forecast,
    ProcessRun,
    VolatilityProcess,
    add_cross_lags,
    bounded_move,
    saved_period,
    with_rescaled_mean,
)
from bnpcc.margins.wild_days import next_floor, weigh_row
from bnpcc.saving.values import State, floats, require

# The columns of the coefficients. LOADING and UNIQUENESS are the one-factor covariance of z, and
# HOLDING is the asset's weight in the market portfolio. MARKET_LAG is the coefficient of m.
# REVERSION is taken off long_beta, and is 0 but on the later days of a path.
LEVEL, MULTIPLIER, LOADING, UNIQUENESS, HOLDING, RHO, MARKET_LAG, SIDE, REVERSION = range(2, 11)
COEFFICIENTS = 11
# `Forecast.components` holds these three, then each asset's short component, then each long one.
COMMON, MARKET_VARIANCE, MARKET_SCALE = range(3)
SHARED_COMPONENTS = 3

LOWEST_DYNAMICS = VolatilityDynamics(0.0, 0.0, -0.2, 0.0, 0.9, 0.0, 0.0, -0.2, 0.005, 0.005)
HIGHEST_DYNAMICS = VolatilityDynamics(0.3, 0.98, 0.2, 0.2, 0.999, 0.6, 0.99, 0.2, 0.25, 0.25)


class MarketVariance(NamedTuple):
    """The GJR-GARCH of the market portfolio, and how it enters k. A weight of 0 keeps k at 1."""

    omega: float = 1.0
    up: float = 0.0
    down: float = 0.0
    beta: float = 0.0
    weight: float = 0.0
    offset: float = 0.0


class MarketRows(NamedTuple):
    """What a run saw of the market portfolio, shaped (paths, days); NaN where it saw nothing."""

    shocks: Floats
    moves: Floats  # m times the coverage, as the means read it
    coverage: Floats  # the share of its standard deviation that the row's assets make up
    log_ratios: Floats  # log(h / M) before the row


@dataclass(frozen=True, eq=False)
class ScoreDriven(VolatilityProcess):
    """All assets share the `dynamics`. Each has its own level and its own place in the market."""

    name = "score"
    title = "score-driven volatility"

    dynamics: VolatilityDynamics
    market: MarketVariance

    @property
    def n_components(self) -> int:  # noqa: D102
        return SHARED_COMPONENTS + 2 * len(self.coefficients)

    def run(self, returns: Floats, forecast: Forecast) -> ProcessRun:  # noqa: D102
        return self.run_with_market(returns, forecast)[0]

    def run_with_market(self, returns: Floats, forecast: Forecast) -> tuple[ProcessRun, MarketRows]:
        """Do as `run`, and also return the series that the market's GARCH is fitted to."""
        following = forecast.for_paths(len(returns))
        means, volatilities, unfloored, market_scales, market_rows = _run(
            np.ascontiguousarray(returns, dtype=float),
            self.coefficients,
            np.array(self.dynamics),
            np.array(self.market),
            np.abs(self.market_direction() * self.coefficients[:, LOADING]),
            self.floor_decay,
            *self.lags,
            *following,
        )
        run = ProcessRun(means, volatilities, unfloored, market_scales, following)
        return run, MarketRows(*market_rows)

    def first_forecast(self, long: Floats) -> Forecast:
        """Return the forecast with these long components, no others, and k = 1."""
        table = self.coefficients
        scales = np.exp((table[:, LEVEL] + long) / 2)
        components = np.zeros(self.n_components)
        components[MARKET_VARIANCE] = self._model_variance(scales) * math.exp(self.market.offset)
        components[-len(table) :] = long
        return Forecast(
            means=table[None, :, CONSTANT].copy(),
            levels=(table[:, MULTIPLIER] * scales)[None],
            cross_lags=np.zeros((1, len(table))),
            components=components[None],
            floors=np.zeros((1, len(table))),
        )

    def market_scale(self, forecast: Forecast) -> Floats:  # noqa: D102
        return forecast.components[:, MARKET_SCALE]

    def market_direction(self) -> Floats:  # noqa: D102
        table = self.coefficients
        return np.asarray(table[:, HOLDING] * table[:, MULTIPLIER] * np.exp(table[:, LEVEL] / 2))

    def rescaled(self, centres: Floats, scales: Floats) -> Self:  # noqa: D102
        table = with_rescaled_mean(self.coefficients, centres, scales)
        table[:, LEVEL] += 2 * np.log(scales)
        table[:, HOLDING] /= scales
        return replace(self, coefficients=table)

    def long_run_coefficients(self, returns: Floats, shocks: Floats, volatility: Floats) -> Floats:
        """Hasten the long components' reversion. The levels are the fitted rows' already."""
        table = self.coefficients.copy()
        table[:, REVERSION] = max(self.dynamics.long_beta - LONG_BETA_OF_PATHS**self.period, 0.0)
        return table

    def settled_volatility(self, far: Floats, usual: Floats, innovations: Floats) -> Floats:
        """Take the sum of the components for normal, with the moments that their steps give it."""
        own = self.dynamics
        long_beta = own.long_beta - far[:, REVERSION].mean()
        betas = np.array([own.short_beta, long_beta, own.common_beta])
        # What each of the three components takes of each kind of news.
        of_own_score = np.array([own.short_alpha, own.long_alpha, 0.0])
        of_joint_score = np.array([0.0, 0.0, own.common_alpha])
        of_shock = np.array([own.short_gamma, 0.0, own.common_gamma])

        squares = (far[:, MULTIPLIER] * innovations) ** 2
        scores = (1 + own.inverse_df) * squares / (1 + own.inverse_df * squares) - 1
        # The tails' allowance lifts the mean scores above 0. The joint one is about their mean.
        joint_score = scores.mean() / _information(1, 1 / own.inverse_df)
        mean = scores.mean(axis=0) * (of_own_score / (1 - betas)).sum()
        mean += joint_score * (of_joint_score / (1 - betas)).sum()

        lasting = 1 / (1 - np.outer(betas, betas))
        joint_variance = 2 / _information(len(far), 1 / own.joint_inverse_df)
        variance = scores.var(axis=0) * (of_own_score @ lasting @ of_own_score)
        variance += joint_variance * (of_joint_score @ lasting @ of_joint_score)
        variance += of_shock @ lasting @ of_shock
        return np.asarray(far[:, MULTIPLIER] * np.exp((far[:, LEVEL] + mean) / 2 + variance / 4))

    def set_volatility(  # noqa: D102
        self, column: int, forecast: Forecast, far: Floats, today: float, later: float, usual: float
    ) -> None:
        table = self.coefficients
        components = forecast.components[0]
        short = SHARED_COMPONENTS + column
        long = short + len(table)
        variance_before = self._model_variance(self._scales(components))
        own_total = components[short] + components[long] + 2 * math.log(today / later)
        # The components' variance builds up along paths, and raises the mean of the squared scale
        # to `usual`. The long component makes up for that until it has.
        convexity = 2 * math.log(usual / table[column, MULTIPLIER]) - table[column, LEVEL]
        # The rest offsets the common component and k, and is split so as to fade as they do.
        components[short] = self._short_share() * (own_total - convexity)
        components[long] = own_total - components[short]
        forecast.levels[0, column] *= today
        for coefficients in (table, far):
            coefficients[column, LEVEL] += 2 * math.log(later)
            coefficients[column, HOLDING] /= later
        # A view is no news of the market, so k stays as it was.
        variance_after = self._model_variance(self._scales(components))
        components[MARKET_VARIANCE] *= variance_after / variance_before

    def reported(self, mean_news: float) -> dict[str, Floats]:  # noqa: D102
        dynamics = self.dynamics
        shared = {
            "alpha": dynamics.short_alpha + dynamics.long_alpha,
            "beta": dynamics.short_beta,
            "market_up": self.market.up,
            "market_down": self.market.down,
            "persistence": dynamics.long_beta,
        }
        width = len(self.coefficients)
        columns = {name: np.full(width, value) for name, value in shared.items()}
        table = self.coefficients
        return columns | {"omega": table[:, LEVEL], "gamma": dynamics.short_gamma * table[:, SIDE]}

    def describe(self) -> list[str]:  # noqa: D102
        own = self.dynamics
        market = self.market
        return [
            "All assets share these dynamics of the log variance:",
            f"  short component:  alpha {own.short_alpha:.3f}, beta {own.short_beta:.3f}, "
            f"gamma {own.short_gamma:.3f}",
            f"  long component:   alpha {own.long_alpha:.3f}, beta {own.long_beta:.3f}",
            f"  common component: alpha {own.common_alpha:.3f}, beta {own.common_beta:.3f}, "
            f"gamma {own.common_gamma:.3f}",
            f"The market's own GJR-GARCH has alpha {market.up:.3f}, beta {market.beta:.3f}, "
            f"gamma {market.down - market.up:.3f}.",
        ]

    def verify(self, forecast: Forecast) -> None:  # noqa: D102
        super().verify(forecast)
        components = forecast.components[0]
        require(components[MARKET_VARIANCE] > 0, "a variance is not > 0")
        require(
            LOWEST_MARKET_SCALE <= components[MARKET_SCALE] <= HIGHEST_MARKET_SCALE
            and np.abs(np.delete(components, MARKET_VARIANCE)).max() < 500,
            "a component of the volatility is out of range",
        )

    def to_state(self) -> State:  # noqa: D102
        return super().to_state() | {"dynamics": list(self.dynamics), "market": list(self.market)}

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:  # noqa: D102
        table = floats(state["coefficients"], width, COEFFICIENTS)
        dynamics = floats(state["dynamics"], len(VolatilityDynamics._fields))
        market = MarketVariance(*floats(state["market"], len(MarketVariance._fields)).tolist())
        period = saved_period(state)
        require(
            table[:, [MULTIPLIER, UNIQUENESS]].min() > 0
            and np.abs(table[:, LEVEL]).max() < 600
            and np.abs(table[:, [RHO, SIDE]]).max() <= 1
            and 0
            <= table[:, REVERSION].min()
            <= table[:, REVERSION].max()
            <= 1 - LONG_BETA_OF_PATHS**period
            and table[:, HOLDING].any(),
            "a coefficient of the volatility is out of range",
        )
        require(
            market.omega > 0
            and min(market.up, market.down, market.beta) >= 0
            and 0 <= market.weight <= 1
            and abs(market.offset) < 100,
            "the market's variance is invalid",
        )
        require(
            (
                np.clip(dynamics, dynamics_per_row(LOWEST_DYNAMICS, period), HIGHEST_DYNAMICS)
                == dynamics
            ).all()
            and market.beta + (market.up + market.down) / 2 < 1.01
            and np.abs(table[:, PHI]).max() < 1,
            "a filter is explosive",
        )
        lags = CrossLags.from_state(state["lags"], width)
        return cls(table, lags, VolatilityDynamics(*dynamics.tolist()), market, period=period)

    def _short_share(self) -> float:
        """Return the mix of the short and the long decay that is nearest the common one's."""
        days = np.arange(60)
        long = self.dynamics.long_beta**days
        short = self.dynamics.short_beta**days - long
        common = self.dynamics.common_beta**days - long
        return float(np.clip(short @ common / (short @ short + 1e-12), 0, 1))

    def _scales(self, components: Floats) -> Floats:
        short, long = components[SHARED_COMPONENTS:].reshape(2, -1)
        log_variances = self.coefficients[:, LEVEL] + short + long + components[COMMON]
        return np.asarray(np.exp(log_variances / 2))

    def _model_variance(self, scales: Floats) -> float:
        """Return M, the market portfolio's variance at these scales."""
        table = self.coefficients
        exposures = table[:, HOLDING] * scales
        return float((exposures @ table[:, LOADING]) ** 2 + exposures**2 @ table[:, UNIQUENESS])


@inlined
def _bounded(z: float, inverse_df: float) -> float:
    """Return b(z)."""
    return z * math.sqrt((1 + inverse_df) / (1 + inverse_df * z * z))


@inlined
def _information(count: float, df: float) -> float:
    """Return twice the Fisher information of a multivariate t on its log squared scale."""
    return count * df / (df + count + 2)


@kernel
def _run(
    returns: Floats,
    table: Floats,
    dynamics: Floats,
    market: Floats,
    stakes: Floats,
    floor_decay: float,
    parents: Ints,
    children: Ints,
    lag_coefficients: Floats,
    means: Floats,
    levels: Floats,
    cross_lags: Floats,
    components: Floats,
    floors: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    short_alpha, short_beta, short_gamma, long_alpha, long_beta = dynamics[:5]
    common_alpha, common_beta, common_gamma, inverse_df, joint_inverse_df = dynamics[5:]
    joint_df = 1 / joint_inverse_df
    omega, up, down, beta, weight, offset = market

    paths, days, width = returns.shape
    centres = np.empty_like(returns)
    volatilities = np.empty_like(returns)
    unfloored = np.empty_like(returns)
    market_scales = np.empty((paths, days))
    market_rows = np.full((4, paths, days), np.nan)
    moves = np.empty(width)
    sizes = np.empty(width)
    weights = np.empty(width)
    own_news = np.empty(width)  # the part of each log variance's step that is no news of the market
    for path in range(paths):
        for day in range(days):
            for i in range(width):
                centres[path, day, i] = means[path, i] + levels[path, i] * cross_lags[path, i]
                unfloored[path, day, i] = levels[path, i]
                volatilities[path, day, i] = max(levels[path, i], floors[path, i])
                shock = returns[path, day, i] - centres[path, day, i]
                sizes[i] = abs(shock) / volatilities[path, day, i]
            weigh_row(sizes, stakes, weights)

            stretch = math.expm1(2 * components[path, MARKET_SCALE])
            is_empty = True
            count = 0.0
            # The sums behind q, by Woodbury's identity.
            squares = projection = precision = 0.0
            # The market's shock; and its factor's and own parts, of all assets and of those seen.
            market_shock = factor_all = own_all = factor_seen = own_seen = 0.0

            for i in range(width):
                volatility = volatilities[path, day, i]
                centre = centres[path, day, i]
                moves[i] = own_news[i] = 0.0
                cross_lags[path, i] = 0.0
                widening = table[i, MULTIPLIER] * math.sqrt(1 + stretch * table[i, RHO] ** 2)
                scale = levels[path, i] / widening
                exposure = table[i, HOLDING] * scale
                factor_part = exposure * table[i, LOADING]
                own_part = exposure * exposure * table[i, UNIQUENESS]
                factor_all += factor_part
                own_all += own_part
                value = returns[path, day, i]
                if np.isnan(value):
                    continue
                is_empty = False
                shock = value - centre
                explained = levels[path, i] / volatility
                counts_for = weights[i] * explained * explained
                moves[i] = (value - means[path, i]) / volatility
                passed_on = counts_for * volatility * bounded_move(shock / volatility)
                means[path, i] = table[i, CONSTANT] + table[i, PHI] * (centre + passed_on)
                floors[path, i] = next_floor(floors[path, i], shock, levels[path, i], floor_decay)

                z = min(max(shock / scale, -1e6), 1e6)
                bounded = _bounded(z, inverse_df)
                own_score = bounded * bounded - 1
                short = SHARED_COMPONENTS + i
                long = short + width
                before = components[path, short] + components[path, long]
                components[path, short] *= short_beta
                leverage = short_gamma * table[i, SIDE] * bounded
                components[path, short] += short_alpha * own_score - leverage
                components[path, long] *= long_beta - table[i, REVERSION]
                components[path, long] += long_alpha * own_score
                step = components[path, short] + components[path, long] - before
                own_news[i] = (1 - counts_for) * step

                z *= explained
                count += counts_for
                inverse_uniqueness = counts_for / table[i, UNIQUENESS]
                squares += z * z * inverse_uniqueness
                projection += z * table[i, LOADING] * inverse_uniqueness
                precision += table[i, LOADING] ** 2 * inverse_uniqueness
                market_shock += counts_for * exposure * z
                factor_seen += counts_for * factor_part
                own_seen += counts_for * counts_for * own_part
            add_cross_lags(parents, children, lag_coefficients, moves, weights, cross_lags[path])
            market_scales[path, day] = components[path, MARKET_SCALE]
            if is_empty:
                continue

            # A row with gaps moves the shared components by its share of a full row's information.
            distance = squares - projection * projection / (1 + precision)
            score = (joint_df + count) * distance / (joint_df + distance) - count
            full_information = _information(width, joint_df)
            share = _information(count, joint_df) / full_information
            common = components[path, COMMON] * (1 - share * (1 - common_beta))
            common += common_alpha * score / full_information
            variance = components[path, MARKET_VARIANCE]
            if own_seen > 0:
                deviation_all = math.sqrt(factor_all * factor_all + own_all)
                deviation_seen = math.sqrt(factor_seen * factor_seen + own_seen)
                coverage = min(deviation_seen / deviation_all, 1.0)
                m = market_shock / deviation_seen
                common -= coverage * common_gamma * _bounded(m, inverse_df)
                whole_shock = min(max(m, -LARGEST_SHOCK), LARGEST_SHOCK) * deviation_all
                market_rows[0, path, day] = whole_shock
                market_move = coverage * bounded_move(m)
                for i in range(width):
                    cross_lags[path, i] += table[i, MARKET_LAG] * market_move
                market_rows[1, path, day] = market_move
                market_rows[2, path, day] = coverage
                market_rows[3, path, day] = math.log(variance / deviation_all**2)
                reaction = (down if m < 0 else up) * whole_shock * whole_shock
                variance += coverage * (omega + reaction + (beta - 1) * variance)
            components[path, COMMON] = common

            # The two parts of M, and the same as they would be without the assets' own news.
            factor_all = own_all = factor_without = own_without = 0.0
            for i in range(width):
                short = SHARED_COMPONENTS + i
                own = table[i, LEVEL] + components[path, short] + components[path, short + width]
                scale = math.exp((own + common) / 2)
                exposure = table[i, HOLDING] * scale
                factor_all += exposure * table[i, LOADING]
                own_all += exposure * exposure * table[i, UNIQUENESS]
                if own_news[i] != 0:
                    exposure *= math.exp(-own_news[i] / 2)
                factor_without += exposure * table[i, LOADING]
                own_without += exposure * exposure * table[i, UNIQUENESS]
                levels[path, i] = scale
            model_variance = factor_all**2 + own_all
            # Own news moves h as it moves M, which leaves k alone.
            variance *= model_variance / (factor_without**2 + own_without)
            components[path, MARKET_VARIANCE] = variance
            log_k = weight * (math.log(variance / model_variance) - offset) / 2
            log_k = min(max(log_k, LOWEST_MARKET_SCALE), HIGHEST_MARKET_SCALE)
            components[path, MARKET_SCALE] = log_k
            market_scales[path, day] = log_k
            stretch = math.expm1(2 * log_k)
            for i in range(width):
                widening = table[i, MULTIPLIER] * math.sqrt(1 + stretch * table[i, RHO] ** 2)
                levels[path, i] *= widening
    return centres, volatilities, unfloored, market_scales, market_rows
