"""Files of earlier formats, turned into the present one. Their models keep their numbers.

Only what is spelled differently needs a migration. A key that a later format added is absent from
an older file, and the code that reads it then keeps the older behaviour.
"""

from datetime import datetime
from typing import Any

from bnpcc.saving.values import State


def migrated(model: State, version: int) -> State:
    """Return the `model` of a file of this version, as the present format spells it."""
    if version == 1 and model.get("class") == "ReturnsModel":
        return _returns_from_format_1(model)
    return model


def _returns_from_format_1(model: State) -> State:
    """Spell a plain GARCH per asset as a filter with no other part, and no bound on its paths."""
    old = model["fitted"]
    settings = model["settings"]
    assets = old["margins"]
    zeros = [0.0] * len(assets)
    fitted = {key: old[key] for key in ("network", "last_prices", "units", "sources", "notes")}
    fitted |= {
        "margins": _garch_margins(assets),
        "record": {
            "title": "AR(1)-GARCH(1,1)" if settings["filter"] else "Constant mean and variance",
            "innovations": settings["innovations"],
            "news": 1.0,
            "converged": [asset["converged"] for asset in assets],
            "tests": [asset["diagnostics"] for asset in assets],
        },
        "start": _forecast_state([asset["start"] for asset in assets]),
        "before": None,
        "now": _forecast_state([asset["following"] for asset in assets]),
        "history": old["history"] | {"weekdays": _weekdays(old["history"])},
        "paces": [],
        "regression": None,
        "coverage": None,
        "left_out": {"dict": []},
        "staleness": {"missed": zeros, "closed": [zeros] * 7},
        "in_time": settings["filter"],
    }
    as_fitted = {"dynamics": False, "volatility": "garch", "lags": False}
    return model | {"settings": settings | as_fitted, "fitted": fitted}


def _garch_margins(assets: list[State]) -> State:
    coefficients = []
    for asset in assets:
        constant, phi, omega, alpha, beta = asset["garch"]
        # Rises and falls get the same alpha, and the market's moves get none.
        coefficients.append([constant, phi, omega, alpha, alpha, beta, 0.0, 0.0])
    return {
        "factors": {"columns": [], "long_run": [[]] * len(assets)},
        "filter": {
            "coefficients": coefficients,
            "squared": True,
            "market": [[0.0] * len(assets)] * 3,
            "lags": [[]] * 3,
        },
        "innovations": [asset["innovations"] for asset in assets],
        "idleness": {"columns": [], "rates": [], "steps": [], "together": 0.0, "gain": 0.0},
        "long_run": None,
    }


def _forecast_state(means_and_variances: list[Any]) -> State:
    means, variances = zip(*means_and_variances, strict=True)
    margins = {
        "means": [means],
        "levels": [variances],
        "pushes": [[0.0] * len(means)],
        "variance": [[1.0]],
        "moments": "",
        "idle_rates": "",
    }
    return {"margins": margins, "dependence": ""}


def _weekdays(history: State) -> list[int]:
    """Tell a week of five days from one of seven by the calendar days per row."""
    if not history["dates"]:
        return []
    first, last = (datetime.fromisoformat(text[:19]) for text in history["dates"])
    days_per_row = (last - first).days / history["rows"]
    if 0.95 < days_per_row < 1.05:
        return list(range(7))
    if 1.35 < days_per_row < 1.55:
        return list(range(5))
    return []
