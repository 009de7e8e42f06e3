import pytest

from bnpcc import MinInfoCopula
from bnpcc.copulas.mininfo import batch_fit, bin_search
from bnpcc.copulas.mininfo.solver.dual import NoSolutionError
from tests.truths import turning_rows


def fail(*arguments):
    raise NoSolutionError("No copula on this grid meets the moments.")


@pytest.mark.parametrize("bins", ["auto", 3])
def test_bins_with_no_solution_leave_the_pooled_copula(monkeypatch, bins):
    uv, given = turning_rows(1000, seed=0)
    monkeypatch.setattr(bin_search, "fit_shrunk", fail)
    monkeypatch.setattr(bin_search, "balanced", fail)
    copula = MinInfoCopula(bins=bins).fit(uv, given[:, None])
    assert "convergence.bins_given_up" in [note.code for note in copula.notes_]
    assert copula.logpdf(uv) == pytest.approx(MinInfoCopula().fit(uv).logpdf(uv), abs=1e-6)


@pytest.mark.parametrize("step", ["pose_job", "fit_shrunk"])
def test_a_pair_with_no_solution_is_a_student_t(monkeypatch, step):
    monkeypatch.setattr(batch_fit, step, fail)
    (note,) = MinInfoCopula().fit(turning_rows(300, seed=0)[0]).notes_
    assert "student" in note and "stands in" in note
