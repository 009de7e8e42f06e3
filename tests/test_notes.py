"""Notes keep their codes wherever they travel, and their warnings can be filtered by kind."""

import copy
import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import bnpcc
from bnpcc import Note
from bnpcc._core.notes import collected_warnings, inform, recorded_notes, warn
from bnpcc._core.threads import thread_map
from bnpcc.saving.notes import notes_from_state, notes_to_state

FROZEN = Note(
    "A is frozen.",
    "data.frozen",
    columns=["A", 3, ("x", "y")],
    dates=[pd.Timestamp("2020-09-08"), 17, "first"],
    values={"days": np.int64(12), "share": np.float64(0.5)},
)
THIN = Note("The tail is thin.", "fit.thin_tail")


def through_json(note):
    return notes_from_state(json.loads(json.dumps(notes_to_state([note]), allow_nan=False)))[0]


@pytest.mark.parametrize(
    "travel", [through_json, copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_note_keeps_its_facts(travel):
    found = travel(FROZEN)
    assert found == "A is frozen."
    assert found.code == "data.frozen"
    assert found.columns == ("A", 3, ("x", "y"))
    assert found.dates == (pd.Timestamp("2020-09-08"), 17, "first")
    assert found.values == {"days": 12, "share": 0.5}


def test_a_note_from_an_older_file_has_the_unknown_code():
    assert notes_from_state(["Old text."])[0].code == "other.unknown"


def test_one_kind_of_warning_can_be_silenced():
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", bnpcc.FitWarning)
        with recorded_notes():
            warn(THIN)
            warn(FROZEN)
    assert [x.category for x in seen] == [bnpcc.BnpccWarning]
    assert seen[0].message.note.code == "data.frozen"
    assert seen[0].filename == __file__


def test_recorded_notes_hold_both_kinds_and_pass_on_only_warnings():
    with collected_warnings() as outer, recorded_notes() as notes:
        inform(FROZEN)
        warn(THIN)
        warn(THIN)
    assert notes == [FROZEN, THIN]
    assert outer == [THIN]


def test_refused_work_raises_no_warning():
    with collected_warnings() as outer, pytest.raises(bnpcc.BnpccError), recorded_notes():
        warn(THIN)
        raise bnpcc.BnpccError("No.")
    assert outer == []


def test_notes_from_threads_arrive_in_order():
    with collected_warnings() as notes:
        thread_map(lambda i: warn(Note(f"Item {i}.", "data.item")), range(20), threads=4)
    assert notes == [f"Item {i}." for i in range(20)]
