import os
import subprocess
import sys

import pytest

ON_ONE_CORE = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, jax.numpy as jnp
from smdp_jax.core.callback import call_host

def step(x, _):
    shape = jax.ShapeDtypeStruct((), x.dtype)
    return x + call_host(lambda x: x.max(), shape, x @ x / len(x), vmap_method="sequential"), None

print(jax.jit(lambda x: jax.lax.scan(step, x, length=3)[0][0, 0])(jnp.ones((512, 512))))
"""


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="cannot keep to one core")
def test_a_large_argument_does_not_hang_a_single_core():
    ran = subprocess.run(
        [sys.executable, "-c", ON_ONE_CORE], capture_output=True, check=True, timeout=120
    )
    assert float(ran.stdout) == 42
