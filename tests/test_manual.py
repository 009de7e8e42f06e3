"""The examples of the README, the docs and examples/ run, and the manual matches the code."""

import re
import runpy
import shlex
from importlib import import_module
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bnpcc.cli import app
from bnpcc.data.demo import demo_prices
from docs.run_tutorials import TUTORIALS, with_outputs

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*")


def blocks(page):
    found = re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    return [(kind, text) for kind, text in found if kind == "python" or text.startswith("bnpcc ")]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo_prices().to_csv("prices.csv")


def run_commands(text):
    for line in text.splitlines():
        result = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
        assert result.exit_code == 0, (line, result.stderr)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_a_pages_examples_run(page):
    names = {}
    for kind, text in blocks(page):
        if kind == "python":
            exec(compile(text, page.name, "exec"), names)
        else:
            run_commands(text)


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_prints_and_draws_what_it_shows(page):
    """If this fails after a deliberate change, run docs/run_tutorials.py and reread the page."""
    shown = page.read_text("utf-8")
    found = with_outputs(page)
    assert NUMBER.sub("#", found).split() == NUMBER.sub("#", shown).split()
    # Other versions of the dependencies round, and so draw, a little differently.
    figures = [[float(x.replace(",", "")) for x in NUMBER.findall(text)] for text in (found, shown)]
    assert figures[0] == pytest.approx(figures[1], rel=0.1, abs=0.05)
    for picture in re.findall(r"\(\.\./images/(.*?)\)", shown):
        assert Path(picture).exists()
    for kind, text in blocks(page):
        if kind == "sh":
            run_commands(text)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda x: x.name)
def test_an_example_runs_and_shows_something(script, capsys):
    runpy.run_path(script)
    assert capsys.readouterr().out or Path("overview.png").exists()


@pytest.mark.parametrize(
    "module", ["bnpcc", "bnpcc.comparison", "bnpcc.integrations", "bnpcc.report", "bnpcc.risk"]
)
def test_every_public_name_is_documented(module):
    page, loaded = (ROOT / "docs/api.md").read_text("utf-8"), import_module(module)
    for name in loaded.__all__:
        assert f"`{name}`" in page and getattr(loaded, name).__doc__, name


@pytest.mark.parametrize("page", [*PAGES, *TUTORIALS], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / path
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            anchors = [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
            assert anchor in anchors, anchor
