"""For tests whose programs run for a moment, and whose subject is not the machine code."""

import os

import jax
import pytest

# A level other than the suite's own was asked for, and stands.
UNOPTIMISED = "xla_backend_optimization_level=1" in os.environ.get("XLA_FLAGS", "")


@pytest.fixture(scope="module", autouse=True)
def quick_compiles():
    jax.config.update("jax_disable_most_optimizations", UNOPTIMISED)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
