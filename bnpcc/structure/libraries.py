"""Searches that run in causal-learn and pgmpy."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import partial

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats
from bnpcc.structure.knowledge import Knowledge

CAUSAL_LEARN_TESTS = ("fisherz", "kci", "fastkci", "rcit")
Found = tuple[Bools, Bools]  # adjacencies, and those of them with a direction


def causal_learn_pc(z: Floats, alpha: float, max_depth: int | None, test: str) -> Found:
    """Run causal-learn's PC-stable."""
    with _contained():
        from causallearn.search.ConstraintBased.PC import pc

        return _read_marks(pc(z, alpha, test, max_k=max_depth, show_progress=False).G.graph)


def ges(z: Floats) -> Found:
    """Run causal-learn's greedy equivalence search under BIC."""
    with _contained():
        from causallearn.search.ScoreBased.GES import ges as search

        return _read_marks(search(z)["G"].graph)


def hill_climb(z: Floats, knowledge: Knowledge) -> Found:
    """Run pgmpy's hill climbing under the Gaussian BIC."""
    # Integers hash alike in every process, so the result does not depend on the hash seed.
    frame = pd.DataFrame(z)
    banned = ~knowledge.allowed & ~np.eye(z.shape[1], dtype=bool)
    required, forbidden = (
        list(map(tuple, np.argwhere(m).tolist())) for m in (knowledge.required, banned)
    )
    with _contained():
        from pgmpy.causal_discovery import ExpertKnowledge, HillClimbSearch
        from pgmpy.structure_score import BICGauss

        # pgmpy's own score wants text names, and fits a GLM for each candidate.
        score = BICGauss(frame)
        score.local_score = partial(_gaussian_bic, np.asarray(np.corrcoef(z.T)), len(z))

        search = HillClimbSearch(
            scoring_method=score,
            expert_knowledge=ExpertKnowledge(required_edges=required, forbidden_edges=forbidden),
            return_type="dag",
            show_progress=False,
        ).fit(frame)
    arcs = np.zeros_like(banned)
    for parent, child in search.causal_graph_.edges:
        arcs[int(parent), int(child)] = True
    return arcs | arcs.T, arcs


def _gaussian_bic(correlation: Floats, rows: int, variable: int, parents: Sequence[int]) -> float:
    local = [*sorted(parents), variable]
    spread = np.linalg.cholesky(correlation[np.ix_(local, local)])[-1, -1]
    return float(-rows * np.log(spread) - len(parents) * np.log(rows) / 2)


def _read_marks(marks: Floats) -> Found:
    return marks != 0, (marks == -1) & (marks.T == 1)


@contextmanager
def _contained() -> Iterator[None]:
    """Undo what these libraries do to global state, and fix the stream that they draw from."""
    state = np.random.get_state()  # noqa: NPY002
    try:
        np.random.seed(0)  # noqa: NPY002
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
