import subprocess
import sys

IMPORT = """
import os, sys, jax
before = dict(os.environ), dict(jax.config.values)
import smdp_jax
assert dict(os.environ) == before[0]
assert all(jax.config.values[name] == value for name, value in before[1].items())
assert not {"matplotlib", "typer", "rich", "jinja2", "gymnasium", "flax"} & sys.modules.keys()
assert all(hasattr(smdp_jax, name) for name in smdp_jax.__all__)
jax.config.update("jax_num_cpu_devices", 3)  # fails if the import has started a backend
"""


def test_importing_changes_no_setting_and_loads_no_interface():
    result = subprocess.run([sys.executable, "-c", IMPORT], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
