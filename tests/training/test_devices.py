import os

import jax
import numpy as np
import pytest
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import smdp_jax as sj
from smdp_jax.loops.dispatch import is_fast
from smdp_jax.training import devices

THRESHOLD = "xla_cpu_small_while_loop_byte_threshold=65536"
V1 = {"cpu,cpuacct/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/", {"cpu.max": "50000 100000\n"}, 1),
        ("0::/", {"cpu.max": "max 100000\n"}, 64),
        ("0::/", {"cpu.max": "9900000 100000\n"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "400000 100000", "pod/job/cpu.max": "max 100000"}, 4),
        (
            "3:cpuset:/\n2:cpu,cpuacct:/docker/ab",
            V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "200000"},
            2,
        ),
        ("2:cpu,cpuacct:/", V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "-1\n"}, 64),
        (None, {}, 64),
    ],
)
def test_a_quota_limits_the_cores(tmp_path, monkeypatch, membership, files, cores):
    for name, text in (files | ({"own": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(devices, "_CGROUP_MEMBERSHIPS", tmp_path / "own")
    monkeypatch.setattr(devices, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert devices.usable_cores() == cores


@pytest.mark.skipif(not is_fast(), reason="the plain loop adds no flag")
def test_a_file_of_flags_is_kept_and_a_missing_one_is_named(tmp_path, monkeypatch):
    flags = tmp_path / "flags"
    monkeypatch.setenv("XLA_FLAGS", str(flags))
    with pytest.raises(sj.InputError, match="no readable file"):
        sj.configure_cpu()
    flags.write_text('--xla_a=1\n--xla_backend_extra_options="b=2"\n')
    sj.configure_cpu()
    assert os.environ["XLA_FLAGS"] == f'--xla_a=1\n--xla_backend_extra_options="{THRESHOLD},b=2"'


def test_devices_share_one_copy_of_a_model():
    everywhere = NamedSharding(Mesh(np.array(jax.devices()), ("all",)), PartitionSpec())
    model = sj.finite_smdp(np.full((2, 100, 100), 0.01), 1)
    shards = devices.replicate(model, everywhere).probabilities.addressable_shards
    assert len(shards) == 2
    assert len({shard.data.unsafe_buffer_pointer() for shard in shards}) == 1
