import base64
import json
import subprocess
import sys
import zlib
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bnpcc
from bnpcc import BnpccError
from bnpcc.saving.model_file import FORMAT_VERSION, read_model, write_model
from bnpcc.saving.values import floats, packed
from tests.saving.models import all_models, outputs

HERE = Path(__file__).parent
SAVED = sorted(x for x in HERE.glob("format_*/*.json") if x.stem != "expected")
pytestmark = pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("models") / "model.json"


def test_every_kind_of_model_comes_back_whole(path):
    for name, model in all_models().items():
        model.save(path)
        text, loaded = path.read_text(), bnpcc.load(path)
        assert (outputs(loaded), loaded.summary()) == (outputs(model), model.summary()), name
        loaded.save(path)
        assert path.read_text() == text, name


def test_every_format_version_has_its_fixtures():
    assert {x.parent.name for x in SAVED} == {f"format_{i + 1}" for i in range(FORMAT_VERSION)}


@pytest.mark.parametrize("saved", SAVED, ids=lambda x: f"{x.parent.name}/{x.stem}")
def test_files_of_every_format_version_give_what_they_gave(saved):
    expected = json.loads(saved.with_stem("expected").read_text())[saved.stem]
    found = outputs(bnpcc.load(saved))
    for key in expected.keys() & {"draws", "logpdf", "logpdf_in_turn", "three_days"}:
        np.testing.assert_allclose(found.pop(key), expected.pop(key), rtol=1e-6, atol=1e-8)
    if saved.stem == "measured" and saved.parent.name in ("format_2", "format_3"):
        assert found["notes"].pop().code == "fit.latent_discrete"  # which advises a refit
    assert found == expected


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: text.replace("0.0", "0.1", 1), "edited"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "Upgrade"),
        (lambda text: "{}", "not a bnpcc model"),
        (lambda text: "[" * 100_000, "not a bnpcc model"),
        (lambda text: "", "not a bnpcc model"),
    ],
)
def test_damaged_files_are_refused(path, damage, message):
    path.write_text(damage((HERE / "format_1/returns.json").read_text()))
    with pytest.raises(BnpccError, match=message):
        bnpcc.load(path)


@settings(max_examples=100)
@given(st.sampled_from(SAVED), st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3))
def test_damaged_bytes_give_the_same_model_or_a_refusal(path, saved, place, cut, inserted):
    raw = saved.read_bytes()
    at = int(place * len(raw))
    path.write_bytes(raw[:at] + inserted + raw[at + cut :])
    with suppress(BnpccError):
        assert outputs(bnpcc.load(path)) == outputs(bnpcc.load(saved))


def places(value, route=()):
    if route:
        yield route
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value))[:3]:
            yield from places(value[key], (*route, key))


ODD = [None, True, -1, 0, 2, 10**9, 10**400, 1e308, -0.5, "", "os.system", [], [[]], [0, 0], {}]


@settings(max_examples=600)
@given(st.sampled_from(SAVED), st.randoms(use_true_random=True), st.sampled_from(ODD))
def test_forged_values_with_a_valid_checksum_work_or_are_refused(path, saved, random, value):
    state, version = read_model(saved)
    *route, last = random.choice(list(places(state)))
    reduce(getitem, route, state)[last] = value
    write_model(path, state)
    path.write_text(
        path.read_text().replace(f'version": {FORMAT_VERSION}', f'version": {version}', 1)
    )
    with suppress(BnpccError):
        model = bnpcc.load(path)
        assert np.isfinite(outputs(model)["logpdf"]).all()


LIGHT = """
import sys, bnpcc
model = bnpcc.load(sys.argv[1])
model.summary(), model.sample(10)
print(*sys.modules)
"""


def test_opening_and_drawing_import_nothing_that_only_a_fit_needs():
    command = [sys.executable, "-c", LIGHT, HERE / "format_2/moving.json"]
    loaded = set(subprocess.check_output(command, text=True).split())
    heavy = {"scipy.stats", "scipy.optimize", "arch", "matplotlib", "pyvinecopulib", "sklearn"}
    assert not loaded & (heavy | {"joblib", "bnpcc.structure.learning", "bnpcc.data.reading"})


def test_a_large_array_is_compressed_exactly_and_a_huge_one_is_refused():
    values = np.random.default_rng(0).normal(size=5000).astype(np.float32).astype(float)
    text = packed(values)
    assert len(text) < len(base64.b64encode(values)) / 2 and (floats(text, 5000) == values).all()
    huge = "zlib:" + base64.b64encode(zlib.compress(bytes(2 * 10**7))).decode()
    for wrong in (huge, text[:405], "zlib:AAAA"):
        with pytest.raises(BnpccError, match="compressed array"):
            floats(wrong, None)
