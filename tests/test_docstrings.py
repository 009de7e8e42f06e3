"""Every public name has a complete numpydoc docstring, and its examples print what they say."""

import doctest
import inspect
from functools import cached_property
from importlib import import_module

import pytest
from numpydoc.validate import validate

MODULES = ["bnpcc", "bnpcc.comparison", "bnpcc.integrations", "bnpcc.report", "bnpcc.risk"]
# As in scikit-learn: the summary stands beside the opening quotes (GL01), and a longer description
# (ES01) and "See Also" (SA01) are written only where they have something to say.
OPTIONAL = {"GL01", "ES01", "SA01"}
NO_EXAMPLES = "EX01"

pytestmark = pytest.mark.filterwarnings("ignore::bnpcc.BnpccWarning")


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).partition(".")[0] == "bnpcc"


def public_objects():
    """Return the functions, classes, methods and properties by name, each under its first name."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            if not is_ours(thing):
                continue
            found.setdefault(thing, f"{module.__name__}.{name}")
            members = inspect.getmembers(thing) if inspect.isclass(thing) else []
            for member_name, member in members:
                function = getattr(member, "fget", None) or getattr(member, "func", member)
                if not member_name.startswith("_") and is_ours(function):
                    found.setdefault(member, f"{module.__name__}.{name}.{member_name}")
    return {name: thing for thing, name in found.items()}


PUBLIC = public_objects()
WITH_EXAMPLES = [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_is_complete(name):
    thing = PUBLIC[name]
    if isinstance(thing, property | cached_property):
        assert thing.__doc__
        return
    # A method may leave its examples to its class.
    is_method = name.rpartition(".")[0] not in MODULES
    allowed = OPTIONAL | {NO_EXAMPLES} if is_method else OPTIONAL
    assert [error for error in validate(name)["errors"] if error[0] not in allowed] == []


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_a_docstrings_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(examples).failed == 0
