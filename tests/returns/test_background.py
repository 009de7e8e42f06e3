"""A background that moves, in a model of returns."""

import copy

import numpy as np
import pytest
from scipy import stats

import bnpcc
from bnpcc import CopulaNetwork, ReturnsModel
from bnpcc.returns.model import fitted_of
from tests.truths import switching_returns

pytestmark = pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")
# The correlations are 0.1 and 0.8 in turn. The fitted rows end in a high spell.
ROWS = switching_returns(1900, 400, columns=4)
FITTED = 1600


@pytest.fixture(scope="module")
def model():
    network = CopulaNetwork([("A", "B"), ("B", "C")], background=True)
    return ReturnsModel(network).fit(ROWS[:FITTED])


def test_a_link_with_no_arc_follows_the_rows(model):
    found = model.dependence(ROWS, "A", "D")
    assert found.iloc[FITTED - 1] > found.iloc[1199] + 0.25
    drawn = model.sample(20_000, seed=1).corr("spearman").at["A", "D"]
    assert drawn == pytest.approx(found.iloc[FITTED], abs=0.03)
    still = ReturnsModel(model.network, dynamics=False).fit(ROWS[:FITTED])
    assert model.score(ROWS[FITTED:]) > still.score(ROWS[FITTED:]) + 0.1


def test_the_margins_stay_uniform_far_from_the_long_run(model):
    fitted = fitted_of(model)
    state = fitted.dependence.network.with_market(fitted.present.forecast_state.dependence, 0.6)
    u = fitted.dependence.draw(state, 200_000, 1, np.random.default_rng(0))[:, 0]
    tails = np.r_[(u < 0.01).mean(axis=0), (u > 0.99).mean(axis=0)]
    assert tails.min() > 0.0085 and tails.max() < 0.012


def test_along_paths_it_fades_to_the_long_run(model):
    fitted = fitted_of(model)
    dependence = fitted.dependence
    state = fitted.present.forecast_state.dependence
    z = stats.norm.ppf(dependence.draw(state, 3000, 201, np.random.default_rng(0)))
    today, usual = (dependence.correlation(x)[0, 3] for x in (state, dependence.start))
    first, last = (np.corrcoef(z[:, day, 0], z[:, day, 3])[0, 1] for day in (0, 200))
    assert first == pytest.approx(today, abs=0.04)
    assert last == pytest.approx((today + usual) / 2, abs=0.05)  # the half-life is 200 rows


def test_rows_with_gaps_score_alike_at_once_one_by_one_and_after_saving(model, tmp_path):
    later = ROWS[FITTED : FITTED + 6].copy()
    later.iloc[1, 3] = later.iloc[2, 1] = later.iloc[3] = np.nan
    stepped = copy.deepcopy(model)
    found = []
    for row in range(len(later)):
        found += list(stepped.logpdf(later[row : row + 1]))
        stepped.update(later[row : row + 1]).save(tmp_path / "model.json")
        stepped = bnpcc.load(tmp_path / "model.json")
    np.testing.assert_allclose(found, model.logpdf(later), atol=1e-9)
    shown = model.marginal_logpdf(later[["A", "B", "C"]][:1])["logpdf"].iloc[0]
    assert model.logpdf(later[:1].assign(D=np.nan))[0] == pytest.approx(shown, abs=1e-6)
