import subprocess
import sys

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
