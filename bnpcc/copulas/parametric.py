"""Parametric pair-copulas, through pyvinecopulib."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc._core.checks import one_of
from bnpcc._core.errors import BnpccError
from bnpcc._core.state import State, floats, texts
from bnpcc._core.threads import thread_map
from bnpcc.copulas.base import Evaluation, Given, PairCopula, PairSample, Wanted

FAMILIES = (
    *("indep", "gaussian", "student", "clayton", "gumbel", "frank", "joe"),
    *("bb1", "bb6", "bb7", "bb8"),
)
_UNWANTED = np.empty(0)


class ParametricCopula(PairCopula):
    """The best of some parametric families and their rotations, by maximum likelihood.

    Parameters
    ----------
    families : str or sequence of str, optional
        From "indep", "gaussian", "student", "clayton", "gumbel", "frank", "joe", "bb1", "bb6",
        "bb7" and "bb8"; all by default.
    criterion : {"aic", "bic"}
        What chooses among them.

    Attributes
    ----------
    family_, rotation_, parameters_
        The choice, in pyvinecopulib's conventions.
    """

    def __init__(self, families: str | Sequence[str] | None = None, criterion: str = "aic") -> None:
        self.families = families
        self.criterion = criterion

    @classmethod
    def from_parameters(cls, family: str, parameters: Any = (), rotation: int = 0) -> Self:
        """Return a ready copula, such as ``from_parameters("student", [0.5, 4])``."""
        return cls(family)._adopt(bicop_of(family, parameters, rotation))

    def _adopt(self, bicop: Any) -> Self:
        self._bicop = bicop
        self.family_: str = bicop.family.name
        self.rotation_ = int(bicop.rotation)
        self.parameters_: Floats = np.array(bicop.parameters).ravel()
        self.n_parameters_ = float(len(self.parameters_))
        self.notes_ = []
        return self

    def _family_names(self) -> list[str]:
        families = FAMILIES if self.families is None else self.families
        names = list(families) if isinstance(families, list | tuple) and families else [families]
        return [one_of("families", name, FAMILIES) for name in names]

    def _fitter(self, threads: int) -> Callable[[Sequence[PairSample]], list[Self]]:
        import pyvinecopulib as pv

        controls = pv.FitControlsBicop(
            family_set=[getattr(pv.BicopFamily, name) for name in self._family_names()],
            selection_criterion=one_of("criterion", self.criterion, ("aic", "bic")),
        )

        def fit(sample: PairSample) -> Self:
            bicop = pv.Bicop.from_data(_rows(sample.u, sample.v), controls=controls)
            return self._unfitted()._adopt(bicop)

        return lambda samples: thread_map(fit, samples, threads)

    def _evaluate(self, u: Floats, v: Floats, given: Given, wanted: Wanted) -> Evaluation:
        rows, bicop = _rows(u, v), self._bicop
        return Evaluation(
            np.log(np.maximum(bicop.pdf(rows), 1e-300)) if wanted.logpdf else _UNWANTED,
            inside_unit(bicop.hfunc1(rows)) if wanted.h1 else _UNWANTED,
            inside_unit(bicop.hfunc2(rows)) if wanted.h2 else _UNWANTED,
        )

    def _invert(self, known: Floats, level: Floats, given: Given, known_is_u: bool) -> Floats:
        if known_is_u:
            return inside_unit(self._bicop.hinv1(_rows(known, level)))
        return inside_unit(self._bicop.hinv2(_rows(level, known)))

    def _cdf(self, u: Floats, v: Floats, given: Given) -> Floats:
        return np.asarray(self._bicop.cdf(_rows(u, v)))

    def _tau(self) -> float:
        return float(self._bicop.tau)

    def _describe(self) -> str:
        rotation = f" {self.rotation_}" if self.rotation_ else ""
        return f"{self.family_}{rotation}({', '.join(f'{p:.4g}' for p in self.parameters_)})"

    def _to_state(self) -> State:
        return {
            "family": self.family_,
            "rotation": self.rotation_,
            "parameters": self.parameters_.tolist(),
            "notes": self.notes_,
        }

    def _restore(self, state: State) -> Self:
        self._adopt(bicop_of(state["family"], floats(state["parameters"], None), state["rotation"]))
        self.notes_ = texts(state["notes"])
        return self


def bicop_of(family: str, parameters: Any, rotation: int = 0) -> Any:
    """Return pyvinecopulib's copula with these parameters."""
    import pyvinecopulib as pv

    member = getattr(pv.BicopFamily, one_of("family", family, FAMILIES))
    try:
        column = np.asarray(parameters, dtype=float).reshape(-1, 1)
        wanted = pv.Bicop.from_family(member).parameters.size
        if column.size != wanted or not np.isfinite(column).all():
            raise ValueError(f"it takes {wanted} finite parameters")
        return pv.Bicop.from_family(member, rotation, column if wanted else np.empty((0, 0)))
    except (RuntimeError, TypeError, ValueError) as error:
        reason = " ".join(str(error).split())[:200]
        raise BnpccError(
            f"No {family} copula has parameters={parameters!r} and rotation={rotation!r}: {reason}"
        ) from None


def _rows(first: Floats, second: Floats) -> Floats:
    return np.array([first, second]).T
