"""The score of `learn_structural_dag`, in the form that pgmpy's hill climbing calls."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any, ClassVar

from bnpcc._core.checks import known_names
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import recorded_notes
from bnpcc.integrations.columns import column_positions
from bnpcc.structure.bitsets import bits
from bnpcc.structure.importing import quiet_import
from bnpcc.structure.structural.fitting import structural_score
from bnpcc.structure.structural.sample import Sample, returns_table

_BASES = [quiet_import("pgmpy.structure_score").BaseStructureScore]
# The deprecated searches of pgmpy.estimators take only a subclass of their own score.
with suppress(ImportError, AttributeError):
    _BASES.append(quiet_import("pgmpy.estimators").StructureScore)


class StructuralScore(*_BASES):  # type: ignore[misc]
    r"""A score that can tell cause from effect in returns, for pgmpy's hill climbing.

    Pass it as ``HillClimbSearch(scoring_method=StructuralScore(data), return_type="dag")``. A
    Gaussian score is the same for all Markov equivalent graphs. This one is highest for the graph
    whose shocks are independent, if they have heavy tails or a moving volatility.

    Parameters
    ----------
    data : DataFrame or array
        The returns that the search is fitted to, in any units and oldest first. An array's columns
        go by their positions, or by pgmpy's names x0, x1 and so on.

    Attributes
    ----------
    notes_ : list of Note
        The warnings and milder notes about the data.

    Warns
    -----
    GraphWarning
        If the shocks look Gaussian or elliptical. The score is then a Gaussian one.

    See Also
    --------
    bnpcc.learn_structural_dag : A better search, which also gives the evidence for each arrow.

    Notes
    -----
    A variable's score is the log-likelihood of its linear regression on its parents, less
    :math:`1.5 \log n` per parent. The errors are Student t, with a scale that follows their own
    past size. The columns are standardised first.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from bnpcc.integrations import StructuralScore
    >>> shocks = np.random.default_rng(0).standard_t(3, size=(2, 2000))
    >>> returns = pd.DataFrame({"airline": shocks[1] - 0.6 * shocks[0], "oil": shocks[0]})
    >>> score = StructuralScore(returns)
    >>> right = score.local_score("oil", ()) + score.local_score("airline", ("oil",))
    >>> wrong = score.local_score("airline", ()) + score.local_score("oil", ("airline",))
    >>> right > wrong
    True
    """

    _tags: ClassVar[dict[str, Any]] = {"name": "structural", "supported_datatype": "continuous"}

    def __init__(self, data: Any) -> None:
        table = returns_table(data)
        super().__init__(table)
        self.data = data  # scikit-learn's `clone` wants the argument itself back
        with recorded_notes() as notes:
            sample = Sample.of(table, lags=False)
            self._score = structural_score(sample)
        self._positions = column_positions(data, list(table.columns), sample.names)
        self.notes_ = list(notes)

    def local_score(self, variable: Hashable, parents: Iterable[Hashable]) -> float:
        """Return the score of one variable given its parents.

        Parameters
        ----------
        variable : name
            The child.
        parents : tuple of names
            Its parents, in any order.

        Returns
        -------
        float
            The penalised log-likelihood. A graph's score is the sum over its variables.
        """
        parents = list(parents)
        known_names("The score", [variable, *parents], self._positions)
        if self._positions[variable] in (self._positions[name] for name in parents):
            raise BnpccError(f"{variable!r} cannot be its own parent.")
        positions = bits(self._positions[name] for name in parents)
        return self._score.family(self._positions[variable], positions).score
