"""The examples in the docstrings run, and print what they show."""

import doctest
import importlib
import re
from pathlib import Path

import pytest

import smdp_jax as sj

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
