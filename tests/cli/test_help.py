"""What the command line answers without loading JAX."""

import subprocess
import sys

import smdp_jax as sj
from smdp_jax.revenue.workflows.method_names import LEARNER_NAMES, RISK_METHODS
from smdp_jax.revenue.workflows.method_runs import LEARNERS
from smdp_jax.revenue.workflows.risk_frontier import TRANSITION_PENALTIES

ASKING = """
import sys
from smdp_jax.cli.app import COMMANDS
from smdp_jax.cli.main import main

asked = [["--version"], ["--help"], *([name, "--help"] for name in COMMANDS)]
for sys.argv[1:], code in [*((each, 0) for each in asked), (["solve", "--speed"], 2)]:
    try:
        main()
    except SystemExit as stop:
        assert stop.code == code, sys.argv
assert not {"jax", "jaxlib", "scipy", "matplotlib"} & sys.modules.keys()
"""


def test_help_the_version_and_a_wrong_flag_load_no_jax():
    result = subprocess.run([sys.executable, "-c", ASKING], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith(f"smdp-jax {sj.__version__}\nUsage: smdp-jax")
    assert "Usage: smdp-jax backtest" in result.stdout


def test_the_help_lists_the_methods_that_there_are():
    assert tuple(LEARNERS) == LEARNER_NAMES
    assert ("dp", "neural-ac", *TRANSITION_PENALTIES) == RISK_METHODS
