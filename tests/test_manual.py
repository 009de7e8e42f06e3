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

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    found = re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    return [(kind, text) for kind, text in found if kind == "python" or text.startswith("bnpcc ")]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo_prices().to_csv("prices.csv")


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_a_pages_examples_run(page):
    names = {}
    for kind, text in blocks(page):
        if kind == "python":
            exec(compile(text, page.name, "exec"), names)
            continue
        for line in text.splitlines():
            result = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
            assert result.exit_code == 0, (line, result.stderr)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda x: x.name)
def test_an_example_runs_and_shows_something(script, capsys):
    runpy.run_path(script)
    assert capsys.readouterr().out or Path("overview.png").exists()


@pytest.mark.parametrize("module", ["bnpcc", "bnpcc.comparison", "bnpcc.risk", "bnpcc.report"])
def test_every_public_name_is_documented(module):
    page, loaded = (ROOT / "docs/api.md").read_text("utf-8"), import_module(module)
    for name in loaded.__all__:
        assert f"`{name}`" in page and getattr(loaded, name).__doc__, name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / path
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [heading.replace(" ", "-") for heading in headings], anchor
