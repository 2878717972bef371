import os
from pathlib import Path

import pytest
from hypothesis import settings

import smdp_jax as sj

sj.configure_cpu(devices=2)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def data_dir():
    folder = os.environ.get("SMDP_JAX_DATA")
    if not folder:
        pytest.skip("SMDP_JAX_DATA does not name the folder of public data")
    return Path(folder)
