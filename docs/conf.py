"""Sphinx's settings for the manual."""

import ast
from collections import defaultdict
from functools import cached_property
from inspect import isroutine
from pathlib import Path

import bnpcc

project = "bnpcc"
version = release = bnpcc.__version__
html_title = f"bnpcc {version}"
html_show_copyright = False

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

# The reference has a page for each name in a public module's __all__, and for no other.
autosummary_ignore_module_all = False
autosummary_imported_members = True
autosummary_context = {"top_level_names": bnpcc.__all__}  # these get one page, not two
autodoc_typehints = "none"
default_role = "py:obj"
numpydoc_show_class_members = False
add_module_names = False

html_theme = "furo"
html_show_sourcelink = False


def note_codes() -> dict[str, set[str]]:
    """Return the names of the notes that the package can make, by family."""
    found = defaultdict(set)
    for path in Path(bnpcc.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            match node:
                case ast.Call(func=ast.Name("Note"), args=[_, ast.Constant(str(code))]):
                    found[code.partition(".")[0]].add(code)
    return found


def append_note_codes(app: object, page: str, source: list[str]) -> None:
    """End the page on notes with every code, read from the source so that none is missed."""
    if page != "notes":
        return
    lines = ["", "## Every code", "", "| family | codes |", "|---|---|"]
    for family, codes in sorted(note_codes().items()):
        lines.append(f"| `{family}` | {', '.join(f'`{code}`' for code in sorted(codes))} |")
    source[0] += "\n".join(lines)


def skip_foreign_member(
    app: object, kind: str, name: str, member: object, *_: object
) -> bool | None:
    """Leave out the methods that a class inherits from another library."""
    module = getattr(member, "__module__", None) or "builtins"
    is_method = isroutine(member) and not isinstance(member, cached_property)
    return True if is_method and not module.startswith("bnpcc") else None


def setup(app) -> None:
    """Connect the hooks above."""
    app.connect("autodoc-skip-member", skip_foreign_member)
    app.connect("source-read", append_note_codes)
