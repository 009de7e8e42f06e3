"""Parametric pair-copulas, through pyvinecopulib."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import one_of
from bnpcc._core.estimator import unfitted
from bnpcc._core.threads import thread_map
from bnpcc.copulas.base import PairCopula
from bnpcc.copulas.criteria import CRITERIA
from bnpcc.copulas.pair import PairSample
from bnpcc.copulas.parametric import bayes
from bnpcc.copulas.parametric.families import (
    FAMILIES,
    Candidate,
    as_rows,
    bicop_of,
    bound_notes,
    candidates,
    is_negative,
    measures,
)
from bnpcc.copulas.parametric.formula import Formula
from bnpcc.saving.notes import notes_from_state, notes_to_state
from bnpcc.saving.values import State, floats, texts


class ParametricCopula(PairCopula):
    """The best of some parametric families and their rotations, each by maximum likelihood.

    Parameters
    ----------
    families : str or list of str, optional
        From ``"indep"``, ``"gaussian"``, ``"student"``, ``"clayton"``, ``"gumbel"``, ``"frank"``,
        ``"joe"``, ``"bb1"``, ``"bb6"``, ``"bb7"`` and ``"bb8"``. By default all of them are tried,
        or the first six under the criterion ``"bayes"``.
    criterion : {"aic", "bic", "caic", "cicomp", "loglik", "bayes"}, default "aic"
        What chooses among them. ``"bayes"`` integrates each family's likelihood over a prior on
        Kendall's tau.
    tau_prior : "empirical" or (a, b), default "empirical"
        The Beta prior on the size of tau, for ``"bayes"``. ``"empirical"`` matches it to the pairs
        that a network fits at the same depth, and is uniform for fewer than three.

    Attributes
    ----------
    family_ : str
        The chosen family.
    rotation_ : int
        Its rotation in degrees: 0, 90, 180 or 270.
    parameters_ : ndarray
        Its parameters, in pyvinecopulib's conventions.
    n_parameters_ : float
        Their number.
    probabilities_ : dict
        Under ``"bayes"``, each family's posterior probability.
    notes_ : list of Note
        The parameters that stopped at a bound.

    See Also
    --------
    MinInfoCopula : A copula whose shape follows the data.
    bnpcc.comparison.family_table : Every family's fit to every pair of columns.

    References
    ----------
    - Salim (2018), "Copula model selection of stock return time series using information
      complexity".
    - Shemyakin et al. (2016), "Bayesian model selection for hierarchical copulas and vines".

    Examples
    --------
    >>> import bnpcc
    >>> uv = bnpcc.ParametricCopula.from_parameters("clayton", [3.0]).sample(500, seed=1)
    >>> copula = bnpcc.ParametricCopula(["gaussian", "clayton", "frank"]).fit(uv)
    >>> copula.family_, copula.rotation_, round(copula.parameters_[0])
    ('clayton', 0, 3)
    """

    def __init__(
        self,
        families: str | Sequence[str] | None = None,
        criterion: str = "aic",
        *,
        tau_prior: str | tuple[float, float] = "empirical",
    ) -> None:
        self.families = families
        self.criterion = criterion
        self.tau_prior = tau_prior

    @classmethod
    def from_parameters(cls, family: str, parameters: Any = (), rotation: int = 0) -> Self:
        """Return a copula with known parameters.

        Parameters
        ----------
        family : str
            One of the `families`.
        parameters : list of float, optional
            Its parameters in pyvinecopulib's conventions, such as (rho, df) for ``"student"``.
        rotation : {0, 90, 180, 270}, default 0
            The rotation in degrees. A rotation of 180 exchanges the two tails.

        Returns
        -------
        ParametricCopula
            A copula that needs no fit.

        Examples
        --------
        >>> import bnpcc
        >>> round(bnpcc.ParametricCopula.from_parameters("student", [0.5, 4]).tau, 3)
        0.333
        """
        return cls(family)._adopt(bicop_of(family, parameters, rotation))

    def _adopt(self, bicop: Any) -> Self:
        self._pair = Formula(bicop)
        self.family_: str = bicop.family.name
        self.rotation_ = int(bicop.rotation)
        self.parameters_: Floats = np.array(bicop.parameters).ravel()
        self.n_parameters_ = float(len(self.parameters_))
        self.probabilities_: dict[str, float] = {}
        self.notes_ = []
        return self

    def _fitter(self, threads: int) -> Callable[[Sequence[PairSample]], list[Self]]:
        is_bayes = one_of("criterion", self.criterion, (*CRITERIA, "loglik", "bayes")) == "bayes"
        options = candidates(self.families, bayes.BAYES_FAMILIES if is_bayes else FAMILIES)

        def fit(samples: Sequence[PairSample]) -> list[Self]:
            pairs = [as_rows(sample.u, sample.v) for sample in samples]
            if not is_bayes:
                return thread_map(partial(self._by_criterion, options), pairs, threads)
            prior = bayes.read_prior(self.tau_prior, pairs)
            return thread_map(partial(self._by_posterior, options, prior), pairs, threads)

        return fit

    def _by_criterion(self, options: list[Candidate], rows: Floats) -> Self:
        def loss(bicop: Any) -> float:
            value = measures(bicop, rows, self.criterion == "cicomp")[self.criterion]
            if np.isnan(value):
                return np.inf
            return -value if self.criterion == "loglik" else value

        negative = is_negative(rows)
        fits = [option.fit(rows, negative) for option in options]
        return self._fitted_as(min(fits, key=loss) if len(fits) > 1 else fits[0])

    def _by_posterior(self, options: list[Candidate], prior: bayes.Beta, rows: Floats) -> Self:
        weights = bayes.posterior(rows, options, prior)
        copula = self._fitted_as(options[weights.argmax()].fit(rows, is_negative(rows)))
        copula.probabilities_ = dict(zip(map(str, options), weights.tolist(), strict=True))
        return copula

    def _fitted_as(self, bicop: Any) -> Self:
        copula = unfitted(self)._adopt(bicop)
        copula.notes_ = bound_notes(bicop)
        return copula

    def _to_state(self) -> State:
        return {
            "family": self.family_,
            "rotation": self.rotation_,
            "parameters": self.parameters_.tolist(),
            "probabilities": [list(self.probabilities_), list(self.probabilities_.values())],
            "notes": notes_to_state(self.notes_),
        }

    def _restore(self, state: State) -> Self:
        self._adopt(bicop_of(state["family"], floats(state["parameters"], None), state["rotation"]))
        names, weights = state["probabilities"]
        self.probabilities_ = dict(zip(texts(names), floats(weights, None).tolist(), strict=True))
        self.notes_ = notes_from_state(state["notes"])
        return self


def refitted(copula: ParametricCopula, parameters: Floats) -> ParametricCopula:
    """Return a fitted copula's family and rotation, with other estimates."""
    other = copula._fitted_as(bicop_of(copula.family_, parameters, copula.rotation_))
    other.probabilities_ = copula.probabilities_
    return other
