import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from scipy import integrate, signal, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import bnpcc
from bnpcc import BnpccError, CopulaNetwork, MinInfoCopula, ParametricCopula
from bnpcc.comparison import (
    HierarchicalArchimedean,
    HierarchicalKendall,
    family_table,
    metropolis,
)
from bnpcc.comparison.mcmc import effective_draws, split_r_hat
from bnpcc.copulas.base import pair_of
from bnpcc.copulas.pair import PairSample
from bnpcc.copulas.parametric import bayes
from bnpcc.copulas.parametric.families import Candidate

pair = ParametricCopula.from_parameters
AT_TAU_HALF = [
    ("gaussian", [0.7071], 0),
    ("student", [0.7071, 4], 0),
    ("clayton", [2], 0),
    ("gumbel", [2], 180),
    ("frank", [5.736], 0),
    ("clayton", [2], 270),
]


def c1f(row_logpdf, estimate):
    """Bozdogan's complexity of the sandwich, from statsmodels' numerical derivatives."""
    scores = approx_fprime(estimate, row_logpdf, centered=True)
    bread = np.linalg.inv(approx_hess(estimate, lambda x: row_logpdf(x).sum()))
    values = np.linalg.eigvals(bread @ scores.T @ scores @ bread).real
    return ((values - values.mean()) ** 2).sum() / (4 * values.mean() ** 2)


@pytest.mark.parametrize("truth", [[0.0, 30], [0.6, 4], [-0.97, 7], [0.9995, 3]])
def test_the_student_fit_reaches_pyvinecopulibs_likelihood(truth):
    uv = pair("student", truth).sample(1500, seed=1)
    theirs = pv.Bicop.from_data(uv, controls=pv.FitControlsBicop([pv.BicopFamily.student]))
    assert ParametricCopula("student").fit(uv).logpdf(uv).sum() > theirs.loglik(uv) - 0.02


@pytest.mark.parametrize(("family", "parameters", "rotation"), AT_TAU_HALF)
def test_bayes_recovers_the_family(family, parameters, rotation):
    truth, chooser = pair(family, parameters, rotation), ParametricCopula(criterion="bayes")
    fits = (chooser.fit(truth.sample(1000, seed=seed)) for seed in range(20))
    assert np.mean([(x.family_, x.rotation_) == (family, rotation) for x in fits]) >= 0.9
    assert sum(chooser.probabilities_.values()) == pytest.approx(1)


@pytest.mark.parametrize("prior", [(1, 1), (3, 6), (0.6, 2)])
@pytest.mark.parametrize(("theta", "rows"), [(0.1, 40), (2, 300)])
def test_bayes_weights_match_plain_quadrature(prior, theta, rows):
    uv = pair("clayton", [theta]).sample(rows, seed=1)

    def clayton(tau):
        return pair("clayton", [2 * abs(tau) / (1 - abs(tau))], 90 * (tau < 0))

    def gaussian(tau):
        return pair("gaussian", [np.sin(np.pi * tau / 2)])

    for name, copula in (("clayton", clayton), ("gaussian", gaussian)):
        weight, _ = integrate.quad(
            lambda x, f=copula: np.exp(f(x).logpdf(uv).sum()) * stats.beta.pdf(abs(x), *prior) / 2,
            -0.9,
            0.9,
            points=[0, 0.45, 0.55],
            epsrel=1e-4,
        )
        ours = bayes.log_evidence(uv, Candidate(name), bayes.Beta(*prior))
        assert ours == pytest.approx(np.log(weight), abs=0.005)


def test_the_students_bayes_weight_matches_plain_quadrature():
    uv = pair("student", [0.7, 5]).sample(150, seed=1)
    taus, inverse_dfs = np.linspace(0.25, 0.7, 31), np.linspace(0.02, 0.5, 25)
    likelihood = [
        [np.exp(pair("student", [np.sin(np.pi * x / 2), 1 / y]).logpdf(uv).sum()) for x in taus]
        for y in inverse_dfs
    ]
    weight = integrate.simpson(integrate.simpson(likelihood, x=taus), x=inverse_dfs) / 0.48 / 2
    ours = bayes.log_evidence(uv, Candidate("student"), bayes.Beta())
    assert ours == pytest.approx(np.log(weight), abs=0.01)


def test_cicomp_matches_a_case_worked_with_numerical_derivatives():
    uv = pair("bb1", [0.8, 1.5]).sample(600, seed=1)
    row = family_table(uv, ["bb1", "gaussian"]).loc[(0, 1, "bb1")]
    estimate = np.array(row["parameters"])
    caic = -2 * pair("bb1", estimate).logpdf(uv).sum() + 2 * (np.log(600) + 1)
    complexity = c1f(lambda x: pair("bb1", x).logpdf(uv), estimate)
    assert (row["caic"], row["cicomp"]) == pytest.approx((caic, caic + 2 * complexity), abs=1e-3)


@pytest.mark.parametrize("name", ["gaussian", "student", "hac-frank", "hkc-gumbel"])
def test_a_joint_models_complexity_matches_numerical_derivatives(name):
    tree = HierarchicalKendall.from_parameters("gumbel", ((0, 1), 2), [3, 1.5])
    u = tree.sample(500, seed=1)
    model = bnpcc.comparison.rival(name).fit(u)

    def elliptical(x):
        shape = np.array([[1, x[0], x[1]], [x[0], 1, x[2]], [x[1], x[2], 1]])
        df = 1 / x[3] if len(x) > 3 else 1e7
        z = stats.t.ppf(u, df)
        return stats.multivariate_t(shape=shape, df=df).logpdf(z) - stats.t.logpdf(z, df).sum(1)

    def hierarchical(x):
        return type(model).from_parameters(model.family, model.hierarchy_, x).logpdf(u)

    if "-" in name:
        expected = c1f(hierarchical, model.parameters_.to_numpy())
    else:
        estimate = model.correlation_.to_numpy()[np.triu_indices(3, 1)]
        expected = c1f(elliptical, np.r_[estimate, [1 / model.df_] if name == "student" else []])
    row = bnpcc.compare(u, [name]).iloc[0]
    assert (row["cicomp"] - row["caic"]) / 2 == pytest.approx(expected, rel=0.02)


def test_the_multipliers_complexity_matches_numerical_scores():
    terms, moments = [(1, 1), (2, 2), (1, 2)], np.array([0.6, 0.3, 0.05])

    def copula(values):
        return MinInfoCopula.from_moments(dict(zip(terms, values, strict=True)), grid_size=60)

    uv = copula(moments).sample(40_000, seed=1)
    by_moment = approx_fprime(moments, lambda x: copula(x).logpdf(uv), 1e-4)
    slopes = approx_fprime(moments, lambda x: np.r_[[*copula(x).multipliers_.values()]], 1e-4)
    # Under the true model the sandwich is the inverse of the scores' covariance.
    values = 1 / np.linalg.eigvalsh(np.cov(by_moment @ np.linalg.inv(slopes), rowvar=False))
    fitted = MinInfoCopula("legendre", terms=terms, reference="uniform", grid_size=60).fit(uv)
    expected = ((values / values.mean() - 1) ** 2).sum() / 4
    assert pair_of(fitted).complexity(PairSample(*uv.T)) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("criterion", ["aic", "bic", "caic", "cicomp", "loglik", "bayes"])
def test_each_rule_picks_the_tables_best_family_for_a_network(criterion):
    u = pd.DataFrame(pair("student", [-0.5, 12]).sample(300, seed=4), columns=["a", "b"])
    families = ["gaussian", "student", "gumbel", "frank"]
    table = family_table(u, families).loc[("a", "b")]
    best = {"bayes": -table["posterior"], "loglik": -table["loglik"]}.get(criterion)
    network = CopulaNetwork([("b", "a")], pair=ParametricCopula(families, criterion)).fit(u)
    (chosen,) = network.pairs_.values()
    assert chosen.family_ == (table[criterion] if best is None else best).idxmin()


def test_the_empirical_prior_has_the_pairs_mean_tau():
    u = bnpcc.to_uniforms(bnpcc.demo_returns()[:200])
    a, b = family_table(u, "frank").attrs["tau_prior"]
    taus = u.corr("kendall").abs().to_numpy()[np.triu_indices(4, 1)]
    assert (stats.beta.mean(a, b), stats.beta.var(a, b)) == pytest.approx(
        (taus.mean(), taus.var(ddof=1)), rel=0.02
    )
    with pytest.raises(BnpccError, match="does not fix a bb1"):
        ParametricCopula("bb1", "bayes").fit(u.iloc[:, :2])


@pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")
def test_credible_intervals_cover_at_their_rate():
    truth, covered = pair("clayton", [2]), []
    for seed in range(150):
        uv = truth.sample(150, seed=seed)
        row = metropolis(ParametricCopula("clayton"), uv, draws=400, chains=2, seed=seed).summary
        covered.append(row.at["theta", "low"] < 2 < row.at["theta", "high"])
    assert 0.9 <= np.mean(covered) <= 0.99


def test_the_posterior_matches_quadrature_under_a_strong_prior():
    uv, taus = pair("gumbel", [2]).sample(60, seed=1), np.linspace(0.05, 0.8, 300)
    copulas = (pair("gumbel", [1 / (1 - tau)]) for tau in taus)
    weights = np.exp([x.logpdf(uv).sum() for x in copulas]) * stats.beta.pdf(taus, 10, 30)
    model = HierarchicalKendall("gumbel")
    for template in (ParametricCopula("gumbel"), model):
        found = metropolis(template, uv, tau_prior=(10, 30), seed=1).summary["mean"].item()
        assert found == pytest.approx(np.average(1 / (1 - taus), weights=weights), abs=0.02)


@pytest.mark.parametrize("kind", [HierarchicalArchimedean, HierarchicalKendall])
def test_hierarchical_chains_converge_on_the_truth(kind):
    u = kind.from_parameters("clayton", ((0, 1), 2), [2, 1.9]).sample(400, seed=2)
    result = metropolis(kind("clayton", ((0, 1), 2)), u, seed=1)
    summary, (inner, outer) = result.summary, result.draws.to_numpy().T
    assert ((summary["low"] < [2, 1.9]) & (summary["high"] > [2, 1.9])).all()
    assert (summary["r_hat"] < 1.05).all() and 0.15 < result.acceptance < 0.6
    assert (outer <= inner).all() == (kind is HierarchicalArchimedean)


def test_chain_diagnostics_match_an_autoregression():
    noise = np.random.default_rng(0).standard_normal((4, 20_000))
    chains = signal.lfilter([1], [1, -0.8], noise)
    assert effective_draws(chains) == pytest.approx(80_000 * 0.2 / 1.8, rel=0.12)
    assert split_r_hat(chains) < 1.01 < 1.2 < split_r_hat(chains + np.c_[[0, 0, 0, 3]])
