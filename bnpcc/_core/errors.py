"""The one error and the one warning that the library raises."""

import sys
import warnings
from types import FrameType


class BnpccError(ValueError):
    """A refusal: the message names the cause and what to do."""


class BnpccWarning(UserWarning):
    """A fallback, repair or loss of data that the caller should know of."""


def warn(message: str) -> None:
    """Raise a `BnpccWarning` that points at the first caller outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "bnpcc":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BnpccWarning, stacklevel=level)
