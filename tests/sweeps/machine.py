"""A small process for the tests of sweeps. As a script, it sweeps on two hosts."""

import gc
import os
import signal
import sys
from pathlib import Path

import jax
import jax.numpy as jnp

import smdp_jax as sj
from smdp_jax.sweeps.manifest import SweepManifest
from smdp_jax.sweeps.sweep_folder import SweepFolder


def make(noise=1.0):
    """Action 1 pays `bonus` more than action 0. A negative `pause` makes a run diverge."""

    def step(key, state, action, params):
        residual = jax.random.key_data(key)[0] / 2.0**32 - 0.5
        return 1 - state, 1 + params["bonus"] * action + noise * residual, params["pause"]

    return sj.process(
        init=lambda key, params: jnp.int32(0),
        step=step,
        num_actions=2,
        num_states=2,
        params={"bonus": 1.0, "pause": 2.0},
    )


PROCESS = make()
SETTINGS = {"seeds": 5, "grid": {"bonus": [0.5, 3], "pause": [2, -1]}, "steps": 5_120}
SETTINGS |= {"eval_steps": 8_192}


def run(process=PROCESS, learner=None, **changes):
    return sj.sweep(process, learner or sj.sm_ac2(), **SETTINGS | {"progress": False} | changes)


def die_holding(out):
    with SweepFolder(out, SweepManifest.read(out)).claim():
        os.kill(os.getpid(), signal.SIGKILL)


def host(out, port, index):
    """Host 0 has one device, and host 1 has two."""
    sj.configure_cpu(devices=1 + index)
    # On loopback alone, with no collectives and no cluster detection.
    sj.join_hosts(f"127.0.0.1:{port}", 2, index)
    run(out=out, chunk_size=1 + 2 * index, checkpoint_seconds=0)


def fork(function, *arguments):
    """The children share the imports, and JAX has no threads yet."""
    if child := os.fork():
        return child
    function(*arguments)
    sys.exit()


def exit_code(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


if __name__ == "__main__":
    out, port = Path(sys.argv[1]), int(sys.argv[2])
    jax.config.update("jax_include_full_tracebacks_in_locations", False)
    assert callable(sj.sweep)  # which imports it
    gc.freeze()  # or each child would copy every page as it collects
    gc.disable()
    assert exit_code(fork(die_holding, out)) == -signal.SIGKILL
    hosts = [fork(host, out, port, index) for index in range(2)]
    assert [exit_code(child) for child in hosts] == [0, 0]
