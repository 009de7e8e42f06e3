"""Files of earlier formats, turned into the present one. Their models keep their numbers."""

from datetime import datetime
from typing import Any

from bnpcc.saving.values import State


def migrated(model: State, version: int) -> State:
    """Return the `model` of a file of this version, as the present format spells it."""
    if version == 1 and model.get("class") == "ReturnsModel":
        return _returns_from_1(model)
    # The rest of format 1 reads as it is: an array may be listed or packed, and new keys absent.
    return model


def _returns_from_1(model: State) -> State:
    """Spell a plain GARCH per asset as a filter with no other part, and no bound on its paths."""
    old, settings = model["fitted"], model["settings"]
    assets, is_filtered = old["margins"], settings["filter"]
    zeros = [0.0] * len(assets)

    def forecast_state(key: str) -> State:
        means, levels = zip(*(asset[key] for asset in assets), strict=True)
        forecast = {"means": [means], "levels": [levels], "pushes": [zeros]}
        return {
            "margins": forecast | {"variance": [[1.0]], "moments": "", "idle_rates": ""},
            "dependence": "",
        }

    def coefficients(constant: Any, phi: Any, omega: Any, alpha: Any, beta: Any) -> list[Any]:
        return [constant, phi, omega, alpha, alpha, beta, 0.0, 0.0]

    table = [coefficients(*asset["garch"]) for asset in assets]
    fitted = {
        **{key: old[key] for key in ("network", "last_prices", "units", "sources", "notes")},
        "margins": {
            "factors": {"columns": [], "long_run": [[]] * len(assets)},
            "filter": {
                "coefficients": table,
                "squared": True,
                "market": [zeros] * 3,
                "lags": [[]] * 3,
            },
            "innovations": [asset["innovations"] for asset in assets],
            "idleness": {"columns": [], "rates": [], "steps": [], "together": 0.0, "gain": 0.0},
            "long_run": None,
        },
        "record": {
            "title": "AR(1)-GARCH(1,1)" if is_filtered else "Constant mean and variance",
            **{"innovations": settings["innovations"], "news": 1.0},
            "converged": [asset["converged"] for asset in assets],
            "tests": [asset["diagnostics"] for asset in assets],
        },
        **{"start": forecast_state("start"), "before": None, "now": forecast_state("following")},
        "history": old["history"] | {"weekdays": _weekdays(old["history"])},
        **{"paces": [], "regression": None, "coverage": None, "left_out": {"dict": []}},
        "staleness": {"missed": zeros, "closed": [zeros] * 7},
        "in_time": is_filtered,
    }
    as_fitted = {"dynamics": False, "volatility": "garch", "lags": False}
    return model | {"settings": settings | as_fitted, "fitted": fitted}


def _weekdays(history: State) -> list[int]:
    """Tell a week of five days from one of seven by the days per row."""
    if not history["dates"]:
        return []
    first, last = (datetime.fromisoformat(text[:19]) for text in history["dates"])
    days = (last - first).days / history["rows"]
    return list(range(7 if 0.95 < days < 1.05 else 5 if 1.35 < days < 1.55 else 0))
