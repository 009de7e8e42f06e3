"""The criteria charge a stepwise search, and `compare` says where they mislead."""

import numpy as np
import pandas as pd
import pytest

import bnpcc
from bnpcc import CopulaNetwork, MinInfoCopula
from bnpcc.copulas.criteria import selection_cost

TRIANGLE = [("A", "B"), ("A", "C"), ("B", "C")]


def gaussian_rows(rows, rho, seed):
    matrix = rho + (1 - rho) * np.eye(3)
    z = np.random.default_rng(seed).multivariate_normal(np.zeros(3), matrix, rows)
    return bnpcc.to_uniforms(pd.DataFrame(z, columns=list("ABC")))


@pytest.mark.parametrize(("chosen", "candidates"), [(0, 25), (1, 2), (4, 25), (24, 25), (9, 9)])
def test_the_cost_is_that_of_the_largest_chi_squares(chosen, candidates):
    draws = -np.sort(-np.random.default_rng(0).chisquare(1, (40_000, candidates)))
    expected = draws[:, :chosen].sum(axis=1).mean() - chosen
    assert selection_cost(chosen, candidates) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("terms", [{}, {"pair__terms": "aic"}, {"pair__precision": 0.002}])
def test_the_recipe_does_not_beat_the_true_model(terms, tmp_path):
    u = gaussian_rows(800, 0.3, seed=1)
    recipe = CopulaNetwork.paper(dag=TRIANGLE, pair__grid_size=30, **terms).fit(u)
    truth = CopulaNetwork(TRIANGLE, pair="gaussian").fit(u)
    assert recipe.deviance_ == -2 * recipe.loglik_ < truth.deviance_
    assert recipe.aic_ > truth.aic_ == truth.deviance_ + 6
    assert f"AIC {recipe.aic_:,.1f}" in recipe.summary()
    assert "fit.search_charged" in [note.code for note in recipe.notes_]
    recipe.save(tmp_path / "recipe.json")
    assert bnpcc.load(tmp_path / "recipe.json").aic_ == recipe.aic_


@pytest.mark.parametrize("terms", [None, "all", [(1, 1), (2, 2)]])
def test_terms_that_are_not_chosen_cost_no_search(terms):
    pair = MinInfoCopula(degree=2, terms=terms)
    network = CopulaNetwork(TRIANGLE, pair=pair).fit(gaussian_rows(300, 0.3, seed=1))
    assert network.aic_ == pytest.approx(network.deviance_ + 2 * network.n_parameters_)


def test_compare_charges_the_search():
    u = gaussian_rows(400, 0.3, seed=2)
    recipe = CopulaNetwork.paper(dag=TRIANGLE, pair__grid_size=30)
    row = bnpcc.compare(u, {"recipe": recipe}).loc["recipe"]
    recipe.fit(u)
    assert [row["aic"], row["deviance"]] == pytest.approx([recipe.aic_, recipe.deviance_])


def test_compare_says_when_the_criteria_and_the_heldout_rows_disagree():
    # The dependence ends where the held-out rows begin.
    u = pd.concat([gaussian_rows(600, 0.7, 1), gaussian_rows(200, 0.0, 2)], ignore_index=True)
    models = {"none": CopulaNetwork([]), "gaussian": "gaussian"}
    table = bnpcc.compare(u, models)
    assert table["disagreement"].to_dict() == {"none": "", "gaussian": "aic, bic, caic, cicomp"}
    assert [note.code for note in table.attrs["notes"]["gaussian"]] == ["fit.criteria_disagree"]
    assert not bnpcc.compare(u[:600], models)["disagreement"].any()
