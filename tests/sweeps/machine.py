"""A small process for the tests of sweeps. As a script, it sweeps in a process of its own."""

import os
import signal
import sys

import jax
import jax.numpy as jnp

import smdp_jax as sj


def make(noise=1.0):
    """Action 1 pays `bonus` more than action 0. A negative `pause` makes a run diverge."""

    def step(key, state, action, params):
        luck = jax.random.key_data(key)[0] / 2.0**32 - 0.5
        return 1 - state, 1 + params["bonus"] * action + noise * luck, params["pause"]

    return sj.process(
        init=lambda key, params: jnp.int32(0),
        step=step,
        num_actions=2,
        num_states=2,
        params={"bonus": 1.0, "pause": 2.0},
    )


PROCESS = make()
SETTINGS = {"seeds": 5, "grid": {"bonus": [0.5, 3], "pause": [2, -1]}, "steps": 102_400}


def run(process=PROCESS, learner=None, **changes):
    return sj.sweep(process, learner or sj.sm_ac2(), **SETTINGS | {"progress": False} | changes)


if __name__ == "__main__":
    out, fatal_share, *host = sys.argv[1:]
    sj.configure_cpu(devices=2)
    if host:
        # On loopback alone, with no collectives and no cluster detection.
        sj.join_hosts(f"127.0.0.1:{int(host[0])}", 2, int(host[1]))

    def die(share, left):
        if share > float(fatal_share):
            os.kill(os.getpid(), signal.SIGKILL)

    run(out=out, chunk_size=3, checkpoint_seconds=0, progress=die)
