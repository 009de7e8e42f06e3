import csv
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bnpcc._core.errors import BnpccError, BnpccWarning
from bnpcc.data.lists import read_edges
from bnpcc.saving.output import atomic_path, refuse_overwrite, write_table
from tests.data.samples import read

FORMULAS = ["=1+1", "+A", "-B", "@C", "'=D", 'a,"b";=c']


@pytest.mark.parametrize(
    ("raised", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, BnpccError)]
)
def test_a_failed_write_leaves_the_old_file(save, raised, seen):
    path = save("old")
    with pytest.raises(seen), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise raised
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_permissions_and_links_are_kept(save, tmp_path):
    old, link = save("old"), tmp_path / "link.csv"
    usual = old.stat().st_mode
    old.chmod(0o640)
    link.symlink_to(old)
    for path in (link, tmp_path / "new.csv"):
        with atomic_path(path) as temporary:
            temporary.write_text("new")
    assert (old.read_text(), old.stat().st_mode & 0o777) == ("new", 0o640)
    assert link.is_symlink()
    assert (tmp_path / "new.csv").stat().st_mode == usual


def test_no_output_overwrites_an_input(save, tmp_path):
    source = save("prices")
    (tmp_path / "hard.csv").hardlink_to(source)
    for output in (source, tmp_path / ".." / tmp_path.name / source.name, tmp_path / "hard.csv"):
        with pytest.raises(BnpccError, match="would overwrite"):
            refuse_overwrite(output, [tmp_path / "absent.csv", source])
    refuse_overwrite(tmp_path / "other.csv", [source])


@pytest.mark.parametrize("name", ["draws.csv", "draws.parquet"])
def test_chunks_and_names_come_back_exactly(tmp_path, name):
    draws = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (90, 6)), columns=FORMULAS)
    assert write_table(tmp_path / name, (draws[i : i + 40] for i in (0, 40, 80))) == 90
    pd.testing.assert_frame_equal(read(tmp_path / name)[0], draws, check_exact=True)


def test_no_text_cell_is_a_formula(tmp_path):
    arcs = pd.DataFrame({"parent": FORMULAS, "child": FORMULAS[::-1], "tau": -0.5})
    write_table(tmp_path / "arcs.csv", [arcs])
    rows = list(csv.reader((tmp_path / "arcs.csv").read_text().splitlines()))
    assert not any(cell[0] in "=+-@" for row in rows for cell in row[:2])
    assert rows[1][2] == "-0.5"
    assert read_edges(tmp_path / "arcs.csv") == list(zip(FORMULAS, FORMULAS[::-1], strict=True))


@pytest.mark.parametrize("name", ["scores.csv", "scores.parquet"])
def test_dates_come_back(tmp_path, name):
    scores = pd.DataFrame({"Date": pd.bdate_range("2024-01-08", periods=3), "A": [0.1, -0.2, 0.3]})
    write_table(tmp_path / name, [scores])
    assert list(read(tmp_path / name, kind="log")[0].index) == list(scores["Date"])


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("a.xlsx", "A", "must end in"),
        ("absent/a.csv", "A", "does not exist"),
        ("a.csv", "", "no table"),
        ("a.csv", "AB", "change after row 1"),
    ],
)
def test_refusals_leave_nothing_behind(tmp_path, name, columns, message):
    with pytest.raises(BnpccError, match=message):
        write_table(tmp_path / name, (pd.DataFrame({column: [1.0]}) for column in columns))
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="needs /dev/fd")
def test_the_file_behind_a_stream_is_not_replaced(save, tmp_path):
    log, link = save("earlier lines"), tmp_path / "link.json"
    with log.open("a") as stream:
        link.symlink_to(f"/dev/fd/{stream.fileno()}")
        for path in (link, link.readlink()):
            with pytest.raises(BnpccError, match="stream"), atomic_path(path) as temporary:
                temporary.write_text("new")
    assert log.read_text() == "earlier lines"


def test_a_tilde_is_the_home_folder_both_ways(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    write_table("~/arcs.csv", [pd.DataFrame({"parent": ["A"], "child": ["B"]})])
    assert read_edges("~/arcs.csv") == read_edges(tmp_path / "arcs.csv") == [("A", "B")]


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="only root gives files away")
def test_owner_and_group_are_kept_or_their_loss_is_told(save, monkeypatch):
    path = save("old")
    os.chown(path, 12345, 23456)
    with atomic_path(path) as temporary:
        temporary.write_text("new")
    assert (path.stat().st_uid, path.stat().st_gid) == (12345, 23456)

    chown = os.chown

    def as_a_member_of_the_group(file, owner, group):
        if owner != -1:
            raise PermissionError
        chown(file, owner, group)

    monkeypatch.setattr(os, "chown", as_a_member_of_the_group)
    with pytest.warns(BnpccWarning, match="its old owner"), atomic_path(path) as temporary:
        temporary.write_text("newer")
    assert (path.read_text(), path.stat().st_gid) == ("newer", 23456)
