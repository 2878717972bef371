"""Most of the tests' time goes to tracing and compiling, so these settings make that quick."""

import gc
import os
import re
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores

import jax
import pytest
from hypothesis import settings

import smdp_jax as sj

sj.configure_cpu(devices=2)
flags = os.environ.get("XLA_FLAGS", "")
HURRIED = not re.search("xla_backend_optimization_level=[23]", flags)
if "xla_backend_optimization_level" not in flags:
    flags += " --xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=1"
    if jax.__version__.startswith("0.10."):  # which still has the older code generator
        flags += " --xla_cpu_use_fusion_emitters=false"
    os.environ["XLA_FLAGS"] = flags.strip()
gc.set_threshold(1_000_000, 50, 50)
jax.config.update("jax_traceback_in_locations_limit", 0)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # the imports


def pytest_runtest_setup(item):
    """Unoptimised code compiles in half the time, and may run ten times as long."""
    hurried = HURRIED and not item.get_closest_marker("optimised")
    jax.config.update("jax_disable_most_optimizations", hurried)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(hurried)  # for subprocesses


@pytest.fixture
def data_dir():
    folder = os.environ.get("SMDP_JAX_DATA")
    if not folder:
        pytest.skip("SMDP_JAX_DATA does not name the folder of public data")
    return Path(folder)
