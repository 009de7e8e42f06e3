"""What a user should know of the fitted margins."""

from collections.abc import Callable, Hashable, Mapping

from bnpcc._core.checks import listing
from bnpcc.margins.asset import AssetMargin

_LEVEL = 0.001  # strict, because every asset is tested

_Check = tuple[Callable[[AssetMargin], bool], str]
_SERIOUS: list[_Check] = [
    (
        lambda m: not m.converged,
        "The margin of {} did not converge; typical parameters stand in. Check its data.",
    ),
    (
        lambda m: m.innovations.base.df < 2.2,
        "The margin of {} has tails so heavy that its variance barely exists; its scenarios may "
        "be extreme. Look for stale prices and data errors.",
    ),
]
_MILD: list[_Check] = [
    (
        lambda m: m.garch.alpha + m.garch.beta > 0.9995 and m.garch.alpha > 0.001,
        "The volatility of {} does not revert (alpha + beta = 1); long horizons are uncertain.",
    ),
    (
        lambda m: m.diagnostics.ljung_box_p < _LEVEL,
        "Autocorrelation is left in the residuals of {} (Ljung-Box, p < 0.001).",
    ),
    (
        lambda m: m.diagnostics.arch_lm_p < _LEVEL,
        "Volatility clustering is left in the residuals of {} (ARCH-LM, p < 0.001).",
    ),
    (
        lambda m: m.diagnostics.ks_p < _LEVEL,
        "The innovations of {} do not have the fitted distribution (Kolmogorov-Smirnov, "
        "p < 0.001); kernel or empirical ones follow the data more closely.",
    ),
]


def margin_notes(margins: Mapping[Hashable, AssetMargin]) -> tuple[list[str], list[str]]:
    """Return the notes that deserve a warning, and the rest."""

    def notes(checks: list[_Check]) -> list[str]:
        found = (
            ([name for name in margins if fails(margins[name])], text) for fails, text in checks
        )
        return [text.format(listing(names)) for names, text in found if names]

    return notes(_SERIOUS), notes(_MILD)
