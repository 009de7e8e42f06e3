"""Each learner, from the normal scores to a DAG with its identified arcs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc.structure.defaults import BOSS_PENALTY
from bnpcc.structure.search import libraries
from bnpcc.structure.search.boss import OrderSearch, local_optima, topological_order
from bnpcc.structure.search.copula_test import copula_skeleton
from bnpcc.structure.search.fisher_z import fisher_z_skeleton
from bnpcc.structure.search.identification import identified_arcs
from bnpcc.structure.search.knowledge import Knowledge
from bnpcc.structure.search.normal_scores import NormalScores
from bnpcc.structure.search.orientation import Orienter
from bnpcc.structure.search.scores import GaussianScore, arc_penalties
from bnpcc.structure.search.skeleton import Skeleton

# The tests that each method takes; the searches by score use none.
METHODS = {
    "pc": ("fisherz", "copula"),
    "boss": ("fisherz",),
    "causal-learn-pc": libraries.CAUSAL_LEARN_TESTS,
    "ges": ("fisherz",),
    "hill-climb": ("fisherz",),
}


class Oriented(NamedTuple):
    """What a search found."""

    arcs: Bools
    identified: Bools
    conflicts: list[str]
    n_conflicts: int


@dataclass(frozen=True)
class Learner:
    """A method with its settings."""

    method: str
    test: str
    alpha: float
    max_depth: int | None

    def refuse_unsuited(self, table: pd.DataFrame, *, has_named: bool, has_hidden: bool) -> None:
        """Refuse gaps or factors that the method would handle wrongly."""
        with_gaps = table.columns[table.isna().any()]
        takes_gaps = self.method in ("pc", "boss") and self.test == "fisherz"
        if len(with_gaps) and not takes_gaps:
            raise BnpccError(
                f"u has NaN in {listing(with_gaps)}, which only method='pc' with test='fisherz' "
                "and method='boss' accept. Use one of those, or drop the rows."
            )
        # Such a test would find whatever a linear regression leaves of the factor.
        if self.test != "fisherz" and (has_hidden or (has_named and self.test != "copula")):
            raise BnpccError(
                f"test={self.test!r} cannot be given these factors. Use test='fisherz', or "
                "test='copula' with named columns."
            )

    def search(self, data: NormalScores, z: Floats, knowledge: Knowledge) -> Oriented:
        """Search `data`. Only the copula test, which takes out factors itself, reads `z`."""
        if self.method == "pc":
            skeleton = self._skeleton(data, z, knowledge)
            orienter = Orienter(skeleton.adjacent, knowledge, data.centrality)
            colliders = skeleton.colliders(orienter.adjacent)
            orienter.add_colliders(colliders)
        else:
            found = self._directed_search(data, knowledge)
            orienter = Orienter(found.adjacent, knowledge, data.centrality)
            orienter.add_arcs(found.arcs)
            colliders = found.colliders.within(orienter.adjacent)
        arcs = orienter.finish()
        identified = identified_arcs(arcs, colliders, knowledge.directed)
        return Oriented(arcs, identified, orienter.conflicts, orienter.n_conflicts)

    def _skeleton(self, data: NormalScores, z: Floats, knowledge: Knowledge) -> Skeleton:
        start = knowledge.allowed | knowledge.allowed.T
        kept = knowledge.required | knowledge.required.T
        if self.test == "fisherz":
            return fisher_z_skeleton(data, self.alpha, self.max_depth, start=start, kept=kept)
        return copula_skeleton(
            ndtr(z),
            self.alpha,
            self.max_depth,
            start=start,
            kept=kept,
            is_factor=knowledge.is_factor,
        )

    def _directed_search(self, data: NormalScores, knowledge: Knowledge) -> libraries.Found:
        """Run a learner that directs its own arcs."""
        if self.method == "boss":
            order = topological_order(knowledge.required, data.centrality)
            search = local_optima(OrderSearch(boss_score(data, knowledge), order))[0]
            return libraries.Found.of_dag(search.arcs, knowledge)
        if self.method == "causal-learn-pc":
            return libraries.causal_learn_pc(data.scores, self.alpha, self.max_depth, self.test)
        if self.method == "ges":
            return libraries.ges(data.scores)
        return libraries.hill_climb(data.scores, knowledge)


def boss_score(data: NormalScores, knowledge: Knowledge) -> GaussianScore:
    """Return the Gaussian score that `method="boss"` maximises."""
    rows = int(np.max(data.rows))
    return GaussianScore(
        data.correlation,
        rows,
        arc_penalties(BOSS_PENALTY, rows, data.rows),
        allowed=knowledge.allowed,
        required=knowledge.required,
    )
