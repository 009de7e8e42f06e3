import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks, estimator_html_repr
from sklearn.utils.validation import check_is_fitted

import bnpcc
from bnpcc import comparison

GRIDS = [
    (bnpcc.ReturnsModel(bnpcc.CopulaNetwork()), {"network__pair": ["mi", "gaussian"]}),
    (bnpcc.CopulaNetwork(pair=bnpcc.MinInfoCopula()), {"pair__grid_size": [20, 30]}),
    (bnpcc.MinInfoCopula(), {"basis": ["legendre", "tanh"]}),
    (bnpcc.ParametricCopula("frank"), {"families": ["frank", "gaussian"]}),
    (comparison.GaussianCopula(), {}),
    (comparison.StudentCopula(), {}),
    (comparison.DccCopula(), {}),
    (comparison.LinearGaussianNetwork(), {"dag": [[("A", "B")], []]}),
    (comparison.HierarchicalArchimedean(), {"family": ["frank", "gumbel"]}),
    (comparison.HierarchicalKendall(), {"family": ["frank", "gumbel"]}),
]
IDS = [type(estimator).__name__ for estimator, _ in GRIDS]
# The others fit a handful of rows, or values off the copula scale, which these models refuse.
CHECKS = [
    "check_estimator_cloneable",
    "check_estimator_repr",
    "check_estimator_tags_renamed",
    "check_valid_tag_types",
    "check_no_attributes_set_in_init",
    "check_do_not_raise_errors_in_init_or_set_params",
    "check_get_params_invariance",
    "check_set_params",
    "check_mixin_order",
]


def rows_for(estimator, returns):
    rows = returns[["A", "B"]][:240]
    return rows if isinstance(estimator, bnpcc.ReturnsModel) else bnpcc.to_uniforms(rows)


@pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")
@pytest.mark.parametrize(("estimator", "grid"), GRIDS, ids=IDS)
def test_a_search_over_a_pipeline_scores_as_plain_fits_do(returns, estimator, grid):
    rows, split = rows_for(estimator, returns), TimeSeriesSplit(2)
    pipeline = make_pipeline(FunctionTransformer(), estimator)
    step = pipeline.steps[-1][0]
    for searched, prefix in ((estimator, ""), (pipeline, f"{step}__")):
        options = {prefix + name: values for name, values in grid.items()}
        search = GridSearchCV(searched, options, cv=split, error_score="raise").fit(rows)
        chosen = {name.removeprefix(prefix): x for name, x in search.best_params_.items()}
        best = clone(estimator).set_params(**chosen)
        scores = [best.fit(rows.iloc[a]).score(rows.iloc[b]) for a, b in split.split(rows)]
        assert search.best_score_ == pytest.approx(np.mean(scores))
        assert search.score(rows) == pytest.approx(best.fit(rows).score(rows))
        assert type(estimator).__name__ in estimator_html_repr(search)


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("estimator", [estimator for estimator, _ in GRIDS], ids=IDS)
def test_scikit_learns_own_checks(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, clone(estimator))


@pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")
@pytest.mark.parametrize("estimator", [estimator for estimator, _ in GRIDS], ids=IDS)
def test_a_fit_keeps_the_conventions(returns, estimator):
    model, rows = clone(estimator), rows_for(estimator, returns)
    settings = model.get_params(deep=False)
    with pytest.raises(NotFittedError):
        check_is_fitted(model)
    assert model.fit(rows, None) is model
    check_is_fitted(model)
    assert all(getattr(model, name) is value for name, value in settings.items())
    assert {name for name in vars(model) if "_" not in (name[0], name[-1])} == set(settings)
    assert pickle.loads(pickle.dumps(model)).score(rows) == model.score(rows)
