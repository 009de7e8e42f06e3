"""The parametric families, each with its rotations, fitted one at a time."""

from typing import Any, NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import one_of
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note
from bnpcc.copulas.criteria import criteria, sandwich_complexity
from bnpcc.copulas.parametric.student_likelihood import StudentLikelihood

FAMILIES = (
    "indep",
    "gaussian",
    "student",
    "clayton",
    "gumbel",
    "frank",
    "joe",
    "bb1",
    "bb6",
    "bb7",
    "bb8",
)
_SYMMETRIC = ("indep", "gaussian", "student", "frank")
_LARGEST_RHO = 1 - 1e-6
_PROBE = 1e-3  # of the way to a bound
# How close to a bound the searches end when it stops them.
_NEAR = 1e-3
_NEAR_RHO = 2e-6
# Formulas that divide by theta lose more digits below this than its limit at 0 differs from them.
_LEAST_THETA = 1e-8


class Candidate(NamedTuple):
    """A family, or its survival form: rotated by 180 degrees."""

    family: str
    survival: bool = False

    def __str__(self) -> str:
        return f"survival {self.family}" if self.survival else self.family

    def rotation(self, negative: bool) -> int:
        """Return the rotation that has dependence of this sign."""
        if self.family in _SYMMETRIC:
            return 0
        return (180 if self.survival else 0) + (90 if negative else 0)

    def fit(self, rows: Floats, negative: bool) -> Any:
        """Return pyvinecopulib's copula, by maximum likelihood."""
        import pyvinecopulib as pv

        if self.family == "student":
            return bicop_of("student", StudentLikelihood(*rows.T).maximum())
        bicop = pv.Bicop.from_family(getattr(pv.BicopFamily, self.family), self.rotation(negative))
        bicop.fit(rows)
        if bicop.parameters.size == 1:
            _finish_search(bicop, rows)
        return bicop


def _finish_search(bicop: Any, rows: Floats) -> None:
    """Go on to the peak: pyvinecopulib looks only within 0.1 of the sample's tau, below a cap."""
    from scipy.optimize import minimize_scalar

    low = bicop.parameters_lower_bounds.item()
    high = bicop.parameters_upper_bounds.item()
    found = best = bicop.parameters.item()
    if bicop.family.name == "gaussian":
        low = -_LARGEST_RHO
        high = _LARGEST_RHO

    def loss(value: float) -> float:
        bicop.parameters = np.array([[value]])
        return -float(log_density(bicop, rows).sum())

    least = loss(found)
    for end in (low, high):
        if loss(found + _PROBE * (end - found)) < least - 1e-6:
            further = minimize_scalar(loss, bounds=sorted((found, end)), options={"xatol": 1e-7})
            best = further.x if further.fun < least else found
            break
    bicop.parameters = np.array([[best]])


def candidates(families: Any, default: tuple[str, ...] = FAMILIES) -> list[Candidate]:
    """Read a `families` argument."""
    names = default if families is None else families
    names = list(names) if isinstance(names, list | tuple) and names else [names]
    return [
        Candidate(name, survival)
        for name in dict.fromkeys(one_of("families", name, FAMILIES) for name in names)
        for survival in ((False,) if name in _SYMMETRIC else (False, True))
    ]


def is_negative(rows: Floats) -> bool:
    """Say whether the two columns move against each other."""
    return bool(np.cov(rows.T)[0, 1] < 0)


def evaluable(bicop: Any) -> Any:
    """Return the copula itself or, where its formula is 0 / 0, the one that it tends to."""
    family = bicop.family.name
    if family not in ("frank", "clayton", "bb1") or abs(bicop.parameters[0, 0]) >= _LEAST_THETA:
        return bicop
    if family == "bb1":
        return bicop_of("gumbel", bicop.parameters[1], bicop.rotation)
    return bicop_of("indep", ())


def log_density(bicop: Any, rows: Floats) -> Floats:
    """Return the log density of each row, finite however unlikely the row."""
    return np.asarray(np.log(np.fmax(evaluable(bicop).pdf(rows), 1e-300)))


def complexity(bicop: Any, rows: Floats) -> float:
    """Return C1F of the parameters' sandwich covariance."""
    if bicop.parameters.size < 2:
        return 0.0
    scores = bicop.scores(rows)
    return sandwich_complexity(bicop.hessian(rows), scores.T @ scores / len(rows))


def measures(bicop: Any, rows: Floats, with_complexity: bool = True) -> dict[str, float]:
    """Return the log-likelihood and the information criteria."""
    loglik = float(log_density(bicop, rows).sum())
    spread = complexity(bicop, rows) if with_complexity else np.nan
    return {"loglik": loglik} | criteria(loglik, bicop.parameters.size, len(rows), spread)


def parameter_names(family: str) -> list[str]:
    """Return what a family's parameters are called; it may use only the first."""
    return {"gaussian": ["rho"], "student": ["rho", "df"]}.get(family, ["theta", "delta"])


def parameter_ranges(bicop: Any) -> Floats:
    """Return a row for each parameter, with the least and the greatest value that a fit gives."""
    ranges = np.c_[bicop.parameters_lower_bounds.ravel(), bicop.parameters_upper_bounds.ravel()]
    if bicop.family.name in ("gaussian", "student"):
        ranges[0] = -_LARGEST_RHO, _LARGEST_RHO
    return np.asarray(ranges)


def bound_notes(bicop: Any) -> list[Note]:
    """Name the fitted parameters that lie at an end of their range."""
    family = bicop.family.name
    notes = []
    ranges = zip(
        parameter_names(family),
        bicop.parameters.ravel(),
        bicop.parameters_lower_bounds.ravel(),
        bicop.parameters_upper_bounds.ravel(),
        strict=False,
    )
    for name, value, low, high in ranges:
        for side, bound in (("lower", low), ("upper", high)):
            near = _NEAR_RHO if name == "rho" else _NEAR * max(abs(bound), 1)
            if abs(value - bound) <= near:
                text = (
                    f"The {family} copula's {name} stopped at its {side} bound, {value:.6g}; "
                    "another family may fit better."
                )
                notes.append(Note(text, "fit.parameter_at_bound", values={name: float(value)}))
    return notes


def as_rows(first: Floats, second: Floats) -> Floats:
    """Stack two columns as pyvinecopulib wants them."""
    return np.array([first, second]).T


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
