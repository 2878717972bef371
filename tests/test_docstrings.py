"""The examples in the docstrings run, and print what they show."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest

import smdp_jax as sj
from smdp_jax.gym import FlightEnv

PACKAGE = Path(sj.__file__).parent
MODULES_WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if re.search(r"^\s*>>> ", path.read_text(), re.MULTILINE)
]


@pytest.mark.parametrize("name", MODULES_WITH_EXAMPLES)
def test_examples_print_what_they_show(name, tmp_path, monkeypatch):
    # With no globals, so that an example must import all that it uses.
    examples = doctest.DocTestFinder().find(importlib.import_module(name), globs={})
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for number, example in enumerate(examples):
        (tmp_path / str(number)).mkdir()
        monkeypatch.chdir(tmp_path / str(number))
        runner.run(example)
    assert runner.tries and not runner.failures


SUBPACKAGES = ("revenue", "clocks", "problems")
PUBLIC = {name: getattr(sj, name) for name in sj.__all__ if name not in SUBPACKAGES}
PUBLIC["FlightEnv"] = FlightEnv
WITHOUT_FIELDS = (sj.Domain, sj.InputWarning, sj.RunError)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented_in_full(name):
    public, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    assert ">>> " in text, "an example"
    assert re.search(r"`(jax\.)?(jit|vmap|grad)`|\bhost\b", text), "how it meets JAX's transforms"
    if inspect.isclass(public):
        assert re.search("^(Args|Attributes):", text, re.MULTILINE) or public in WITHOUT_FIELDS
        return
    signature = inspect.signature(public)
    assert "\nReturns:" in text or signature.return_annotation in (None, "None")
    assert "\nRaises:" in text
    for parameter in signature.parameters:
        assert re.search(rf"^    (\w+, )*\**{parameter}(, \w+)*:", text, re.MULTILINE), parameter


@pytest.mark.parametrize("module", [sj.clocks, sj.problems], ids=lambda module: module.__name__)
def test_every_clock_and_problem_is_documented(module):
    for public in (getattr(module, name) for name in module.__all__):
        text = inspect.getdoc(public)
        assert ">>> " in text, public
        for parameter in inspect.signature(public).parameters:
            assert re.search(rf"^    {parameter}:", text, re.MULTILINE), (public, parameter)


def test_the_types_that_public_functions_return_are_public():
    for name, public in PUBLIC.items():
        returned = inspect.isfunction(public) and inspect.signature(public).return_annotation
        if inspect.isclass(returned) and returned.__module__.startswith("smdp_jax"):
            assert PUBLIC.get(returned.__name__) is returned, name


def test_revenue_offers_every_revenue_name_of_the_top_level():
    names = {
        name for name in sj.__all__ if ".revenue." in getattr(PUBLIC.get(name), "__module__", "")
    }
    assert set(sj.revenue.__all__) == names
    assert all(getattr(sj.revenue, name) is PUBLIC[name] for name in names)
