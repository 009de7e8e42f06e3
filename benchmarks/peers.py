"""The models to beat, built from other libraries alone."""

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from scipy import optimize, stats

THREADS = 2
_PARAMETRIC = ("indep", "gaussian", "student", "clayton", "gumbel", "frank", "joe")
_VINES = {
    "itau": (_PARAMETRIC, "itau", "aic"),
    "mle": ((*_PARAMETRIC, "bb1", "bb6", "bb7", "bb8", "tawn"), "mle", "bic"),
    "tll": (("tll",), "mle", "aic"),
}


def vine(u: pd.DataFrame, kind: str) -> pv.Vinecop:
    """Fit a full vine: by tau inversion, all families by likelihood, or nonparametric."""
    families, method, criterion = _VINES[kind]
    controls = pv.FitControlsVinecop(
        family_set=[getattr(pv.BicopFamily, name) for name in families],
        parametric_method=method,
        selection_criterion=criterion,
        num_threads=THREADS,
    )
    return pv.Vinecop.from_data(np.asfortranarray(u), controls=controls)


def vine_score(train: pd.DataFrame, test: pd.DataFrame, kind: str) -> float:
    return float(np.log(vine(train, kind).pdf(test.to_numpy(), num_threads=THREADS)).mean())


def student_score(train: pd.DataFrame, test: pd.DataFrame) -> float:
    """Score a t copula: correlations by tau inversion, degrees of freedom by likelihood."""
    values, vectors = np.linalg.eigh(np.sin(np.pi / 2 * train.corr("kendall").to_numpy()))
    shape = (vectors * values.clip(1e-3)) @ vectors.T
    shape /= np.sqrt(np.outer(np.diag(shape), np.diag(shape)))

    def score(u: pd.DataFrame, df: float) -> float:
        x = stats.t.ppf(u, df)
        joint = stats.multivariate_t(shape=shape, df=df).logpdf(x)
        return float(np.mean(joint - stats.t.logpdf(x, df).sum(axis=1)))

    best = optimize.minimize_scalar(
        lambda inverse: -score(train, 1 / inverse), bounds=(0.005, 0.5), options={"xatol": 1e-3}
    )
    return score(test, 1 / best.x)
