"""The plain loop takes over when asked, on an untested JAX, and where JAX has lost a name."""

import ast
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import pytest

import smdp_jax as sj
from experiments.library.unpromised_names import (
    ANNOTATION_NAMES,
    FAST_LOOP_NAMES,
    OTHER_NAMES,
    command_without,
)
from smdp_jax import loops
from smdp_jax.loops import dispatch
from smdp_jax.sweeps import digests
from tests.loops.subjects import KEY, learner, ring

PACKAGE = Path(sj.__file__).parent


@pytest.fixture(autouse=True)
def undecided(monkeypatch):
    monkeypatch.delenv("SMDP_JAX_LOOP", raising=False)
    monkeypatch.setattr(dispatch, "NEWEST_TESTED", (*jax.__version_info__[:2], 99))
    dispatch._load_fast_loop.cache_clear()
    yield
    dispatch._load_fast_loop.cache_clear()


def hints():
    def run(key):
        return sj.train(key, ring(), learner(), steps=6).curve

    return re.findall("inlineable|xla_cpu_small_call", jax.jit(run).lower(KEY).as_text())


def test_the_switch(monkeypatch):
    assert hints()
    monkeypatch.setenv("SMDP_JAX_LOOP", "plain")
    assert not hints()
    monkeypatch.setenv("SMDP_JAX_LOOP", "quick")
    with pytest.raises(
        sj.InputError, match="SMDP_JAX_LOOP must be one of plain, fast, not 'quick'"
    ):
        hints()


def test_a_newer_jax_gets_the_plain_loop_and_one_warning(monkeypatch):
    monkeypatch.setattr(jax, "__version__", "1.0.0.dev20300101")
    with pytest.warns(RuntimeWarning, match="newer than any that was tested") as heard:
        assert not hints() and not hints()
    assert len(heard) == 1
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        for asked in ("fast", "plain"):
            monkeypatch.setenv("SMDP_JAX_LOOP", asked)
            assert dispatch.is_fast() == (asked == "fast")


@pytest.mark.parametrize("name", FAST_LOOP_NAMES)
def test_a_name_that_is_gone_brings_the_plain_loop(name, monkeypatch):
    monkeypatch.delattr(name)
    monkeypatch.delattr(loops, "fast_loop", raising=False)
    for module in [x for x in sys.modules if x.startswith("smdp_jax.loops.fast_loop")]:
        monkeypatch.delitem(sys.modules, module)
    with pytest.warns(RuntimeWarning, match=name.rpartition(".")[2]):
        assert not dispatch.is_fast()


def test_no_unpromised_name_is_used_but_those_listed():
    unpromised = re.compile(r"jax\.(core|extend|experimental|interpreters|_src|lib)\.")
    used = set()
    for node in (
        x for path in PACKAGE.rglob("*.py") for x in ast.walk(ast.parse(path.read_text()))
    ):
        if isinstance(node, ast.ImportFrom | ast.Import):
            module = getattr(node, "module", None)
            used |= {f"{module}.{x.name}" if module else f"{x.name}." for x in node.names}
        elif isinstance(node, ast.Attribute):
            used.add(ast.unparse(node))
    assert set(filter(unpromised.match, used)) - set(FAST_LOOP_NAMES) == {
        *OTHER_NAMES,
        *ANNOTATION_NAMES,
    }


def test_a_solve_runs_with_all_of_them_gone():
    arguments = ["solve", "gosavi-2007", "--methods", "emsr-b", "--eval-flights", "10", "--json"]
    settings = {k: v for k, v in os.environ.items() if k != "SMDP_JAX_LOOP"}
    line = command_without([*FAST_LOOP_NAMES, *OTHER_NAMES], arguments)
    done = subprocess.run(line, env=settings, capture_output=True, text=True, cwd=PACKAGE.parent)
    assert done.returncode == 0, done.stderr
    assert "emsr-b" in done.stdout and done.stderr.count("uses its plain loop") == 1


def test_a_sweep_does_not_take_the_other_loop_for_other_code(monkeypatch):
    fast = digests.describe_environment()
    monkeypatch.setenv("SMDP_JAX_LOOP", "plain")
    assert digests.describe_environment() != fast
