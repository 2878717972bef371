"""One measurement of the speed of training on gosavi-2007, which `performance` runs.

    python experiments/speeds.py BASELINE {alone,vmap,sweep} {default,paper,neural} SEEDS FLIGHTS

BASELINE is the program compiled from sm_dcac_baseline.c. This prints decisions a second, their
ratio to the baseline's, and seconds to compile. It uses only names that the first release had, and
nothing else in `experiments`, so that it runs on whichever checkout PYTHONPATH names.
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable

import jax

import smdp_jax as sj

REQUESTS = 140  # the mean number of decisions on a flight
REPEATS = 7


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def baseline_speed(program: str) -> float:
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
    train_each = jax.jit(
        jax.vmap(lambda key: sj.train(key, flight, learner, flights=flights).critic)
    )
    work = {
        "alone": lambda: sj.train(jax.random.key(0), flight, learner, flights=flights).critic,
        "vmap": lambda: train_each(jax.random.split(jax.random.key(0), seeds)),
        "sweep": lambda: sj.sweep(
            flight, learner, seeds=seeds, flights=flights, eval_flights=2, progress=False
        ).table["gain"],
    }[form]
    first, decisions = seconds(work), seeds * flights * REQUESTS
    # In turns, so that a slow spell of the machine falls on both alike.
    pairs = [(seconds(work), baseline_speed(baseline)) for _ in range(REPEATS)]
    warm = statistics.median(elapsed for elapsed, _ in pairs)
    ratio = statistics.median(decisions / elapsed / c_speed for elapsed, c_speed in pairs)
    print(decisions / warm, ratio, first - warm)


if __name__ == "__main__":
    baseline, form, name, seeds, flights = sys.argv[1:]
    measure(baseline, form, name, int(seeds), int(flights))
