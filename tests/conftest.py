import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

import smdp_jax as sj

sj.configure_cpu(devices=2)
# Most of the tests' time goes to tracing and compiling.
if "xla_backend_optimization_level" not in os.environ["XLA_FLAGS"]:
    os.environ["XLA_FLAGS"] += " --xla_backend_optimization_level=1"
gc.set_threshold(100_000, 50, 50)
jax.config.update("jax_include_full_tracebacks_in_locations", False)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def data_dir():
    folder = os.environ.get("SMDP_JAX_DATA")
    if not folder:
        pytest.skip("SMDP_JAX_DATA does not name the folder of public data")
    return Path(folder)
