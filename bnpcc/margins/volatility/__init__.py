"""The volatility processes, a class per form.

To add a form of GARCH, subclass `GarchFamily`, say which coefficients it estimates and which it
fixes, and list it in `PROCESSES`. Another recursion subclasses `VolatilityProcess`, and also needs
an estimator, which `estimation/table.py` calls.
"""

from bnpcc._core.checks import flag, one_of
from bnpcc.margins.volatility.garch import Garch, GjrGarch, MarketGarch, ThresholdGarch
from bnpcc.margins.volatility.process import VolatilityProcess
from bnpcc.margins.volatility.score_driven import ScoreDriven
from bnpcc.saving.values import State

# By the name that `ReturnsModel(volatility=...)` takes.
PROCESSES: dict[str, type[VolatilityProcess]] = {
    form.name: form for form in (ScoreDriven, Garch, GjrGarch, ThresholdGarch, MarketGarch)
}


def process_from_state(state: State, width: int) -> VolatilityProcess:
    """Rebuild and verify a saved process."""
    if "process" in state:
        form = PROCESSES[one_of("process", state["process"], tuple(PROCESSES))]
    else:
        # Formats 1 and 2 name no form. Once fitted, forms of GARCH differ only in their power.
        form = Garch if flag("squared", state["squared"]) else MarketGarch
    return form.from_state(state, width)
