import subprocess
import sys
from pathlib import Path

IMPORT = """
import os, sys, jax
before = dict(os.environ), dict(jax.config.values)
from smdp_jax import *
assert dict(os.environ) == before[0]
assert all(jax.config.values[name] == value for name, value in before[1].items())
assert not {"matplotlib", "typer", "rich", "jinja2", "gymnasium", "flax"} & sys.modules.keys()
assert callable(train) and callable(sweep)
jax.config.update("jax_num_cpu_devices", 3)  # fails if the import has started a backend
"""


def test_importing_changes_no_setting_and_loads_no_interface():
    result = subprocess.run([sys.executable, "-c", IMPORT], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_limits_answers_without_loading_jax(tmp_path):
    (tmp_path / "fares.csv").write_text("fare,demand\n300,20\n100,90\n")
    command = ["-X", "importtime", "-m", "smdp_jax", "limits", "fares.csv", "--capacity", "50"]
    result = subprocess.run([sys.executable, *command], capture_output=True, cwd=tmp_path)
    assert result.returncode == 0
    assert b" numpy" in result.stderr and b"jaxlib" not in result.stderr


LIBRARY_ALONE = """
import sys, jax, jax.numpy as jnp, smdp_jax as sj

def events(jobs, serve):
    rates = jnp.array([1.0 * (jobs < 2), 2.0 * serve * (jobs > 0), 0.1])
    return sj.Events(jobs + jnp.array([1, -1, 0]), rate=rates, reward_rate=-jobs)

queue, key = sj.process(init=lambda key: 0, events=events, num_actions=2), jax.random.key(0)
run = sj.train(key, queue, sj.sm_disc(), steps=256)
sj.evaluate(key, queue, run.policy, steps=256)
sj.save_policy("best.policy", sj.solve_exact(queue).policy)
sj.load_policy("best.policy", queue)
sj.sweep(queue, sj.sm_disc(), seeds=2, steps=256, eval_steps=256, out="sweep")
sj.load_sweep("sweep")
print([name for name in sys.modules if name.startswith("smdp_jax.revenue")])
"""


def test_the_library_loads_nothing_of_revenue_management(tmp_path):
    command = [sys.executable, "-c", LIBRARY_ALONE]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (0, "[]\n"), result.stderr


def test_a_fresh_program_knows_every_kind_that_a_scenario_s_policy_file_may_hold():
    program = """
import importlib, pathlib, smdp_jax.revenue.stored_kinds, smdp_jax.storage.policy_file
from smdp_jax.base.schemas import SCHEMAS
kinds = lambda: {schema.kind for schema in SCHEMAS.values()}
known, package = kinds(), pathlib.Path(smdp_jax.__file__).parent
for path in package.rglob("*.py"):
    if "\\n@stored" in path.read_text():
        importlib.import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
print(kinds() - known)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout == "set()\n", result.stdout + result.stderr


def test_no_function_passes_its_arguments_on_through_locals():
    """That would hide them from mypy, and ruff has no rule against it."""
    package = Path(__file__).parents[1] / "smdp_jax"
    assert [path.name for path in package.rglob("*.py") if "locals()" in path.read_text()] == []
