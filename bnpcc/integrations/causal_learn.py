"""The copula test of conditional independence, in the form that causal-learn's searches call."""

from collections.abc import Iterable
from typing import Any

from bnpcc.integrations.copula_test import CopulaTest
from bnpcc.structure.importing import quiet_import

_NAME = "copula"
_cit: Any = quiet_import("causallearn.utils.cit")


class _CausalLearnTest(_cit.CIT_Base):  # type: ignore[misc]
    def __init__(self, data: Any, **options: Any) -> None:
        super().__init__(data, **options)
        self.check_cache_method_consistent(_NAME, _cit.NO_SPECIFIED_PARAMETERS_MSG)
        self._test = CopulaTest(data)

    def __call__(self, X: int, Y: int, condition_set: Iterable[int] | None = None) -> float:
        (x,), (y,), given, key = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)
        if key not in self.pvalue_cache:
            self.pvalue_cache[key] = self._test.p_value(x, y, given)
        return float(self.pvalue_cache[key])


def register_causal_learn() -> None:
    """Let causal-learn's PC and FCI use the copula test, as ``indep_test="copula"``.

    causal-learn keeps one register of tests for the whole process, so bnpcc adds to it only when
    you ask. The data may be in any units, and must have no gaps.

    See Also
    --------
    CopulaTest : The test itself, and its form for pgmpy.

    Examples
    --------
    >>> import numpy as np
    >>> from causallearn.search.ConstraintBased.PC import pc
    >>> from bnpcc.integrations import register_causal_learn
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 500))
    >>> register_causal_learn()
    >>> found = pc(np.c_[x, x**2 + noise], indep_test="copula", show_progress=False)
    >>> [str(edge) for edge in found.G.get_graph_edges()]
    ['X1 --- X2']
    """
    _cit.register_ci_test(_NAME, _CausalLearnTest)
