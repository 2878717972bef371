"""One measurement of training on gosavi-2007: `speeds.py BASELINE FORM LEARNER SEEDS FLIGHTS`.

It prints decisions a second, their ratio to those of the compiled baseline, and seconds to compile.
It uses only names that the first release had, so that `performance` can run it on that too.
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import jax

import smdp_jax as sj

REQUESTS, REPEATS = 140, 7


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def compiled_baseline(program: str) -> float:
    """Decisions a second, with a process on each core."""
    start, line = time.perf_counter(), [program, "60", "1000"]
    runs = [subprocess.Popen(line, stdout=subprocess.PIPE) for _ in os.sched_getaffinity(0)]
    decisions = sum(int(run.communicate()[0].split()[0]) for run in runs)
    return decisions / (time.perf_counter() - start)


def measure(baseline: str, form: str, name: str, seeds: int, flights: int) -> None:
    sj.configure_cpu()
    jax.config.update("jax_enable_compilation_cache", False)
    flight = sj.load_scenario("gosavi-2007")
    learner = sj.neural_ac() if name == "neural" else sj.sm_dcac(preset=name)
    lanes = jax.jit(jax.vmap(lambda key: sj.train(key, flight, learner, flights=flights).critic))
    options = {"seeds": seeds, "flights": flights, "eval_flights": 2, "progress": False}
    work = {
        "alone": lambda: sj.train(jax.random.key(0), flight, learner, flights=flights).critic,
        "vmap": lambda: lanes(jax.random.split(jax.random.key(0), seeds)),
        "sweep": lambda: sj.sweep(flight, learner, **options).table["gain"],
    }[form]
    first, decisions = seconds(work), seeds * flights * REQUESTS
    # In turns, so that a slow spell of the machine falls on both alike.
    pairs = [(seconds(work), compiled_baseline(baseline)) for _ in range(REPEATS)]
    warm = statistics.median(spent for spent, _ in pairs)
    share = statistics.median(decisions / spent / in_c for spent, in_c in pairs)
    print(decisions / warm, share, first - warm)


if __name__ == "__main__":
    measure(*sys.argv[1:4], *map(int, sys.argv[4:]))  # type: ignore[arg-type]
