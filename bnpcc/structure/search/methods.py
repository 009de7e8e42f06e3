"""Each learner, from the evidence to a DAG with its identified arcs."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd
from scipy.special import ndtr

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc.structure.search import libraries
from bnpcc.structure.search.copula_test import copula_skeleton
from bnpcc.structure.search.evidence import Evidence
from bnpcc.structure.search.fisher_z import fisher_z_skeleton
from bnpcc.structure.search.identification import identified_arcs
from bnpcc.structure.search.knowledge import Knowledge
from bnpcc.structure.search.orientation import Orienter

# The tests that each method takes; the searches by score use none.
METHODS = {
    "pc": ("fisherz", "copula"),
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
    notes: list[str]


@dataclass(frozen=True)
class Learner:
    """A method with its settings."""

    method: str
    test: str
    alpha: float
    max_depth: int | None

    def refuse_unsuited(self, table: pd.DataFrame, has_named: bool, has_hidden: bool) -> None:
        """Refuse gaps or factors that the method would handle wrongly."""
        with_gaps = table.columns[table.isna().any()]
        if len(with_gaps) and (self.method, self.test) != ("pc", "fisherz"):
            raise BnpccError(
                f"u has NaN in {listing(with_gaps)}, which only method='pc' with test='fisherz' "
                "takes. Use those, or drop the rows."
            )
        # Such a test would find whatever a linear regression leaves of the factor.
        if self.test != "fisherz" and (has_hidden or (has_named and self.test != "copula")):
            raise BnpccError(
                f"test={self.test!r} cannot be given these factors. Use test='fisherz', or "
                "test='copula' with named columns."
            )

    def search(self, evidence: Evidence, z: Floats, knowledge: Knowledge) -> Oriented:
        """Search `evidence`; only the copula test, which takes out factors itself, reads `z`."""
        if self.method == "pc":
            start = knowledge.allowed | knowledge.allowed.T
            settings = self.alpha, self.max_depth, start, knowledge.required | knowledge.required.T
            if self.test == "copula":
                skeleton = copula_skeleton(ndtr(z), *settings, knowledge.is_factor)
            else:
                skeleton = fisher_z_skeleton(evidence, *settings)
            orienter = Orienter(skeleton.adjacent, knowledge, evidence.centrality)
            colliders, notes = skeleton.colliders(orienter.adjacent), skeleton.notes
            orienter.add_colliders(colliders)
        else:
            found = self._in_library(evidence.scores, knowledge)
            orienter = Orienter(found.adjacent, knowledge, evidence.centrality)
            orienter.add_arcs(found.arcs)
            colliders, notes = found.colliders.within(orienter.adjacent), []
        arcs = orienter.finish()
        identified = identified_arcs(arcs, colliders, knowledge.directed)
        return Oriented(arcs, identified, orienter.conflicts, orienter.n_conflicts, notes)

    def _in_library(self, z: Floats, knowledge: Knowledge) -> libraries.Found:
        if self.method == "causal-learn-pc":
            return libraries.causal_learn_pc(z, self.alpha, self.max_depth, self.test)
        return libraries.ges(z) if self.method == "ges" else libraries.hill_climb(z, knowledge)
