"""One measurement of training on gosavi-2007: `speeds.py FORM PRESET SEEDS FLIGHTS [SIZE]`.

It prints decisions a second, and seconds to compile. It uses only names that the first release had,
so that `performance` can run it on that too.
"""

import sys
import time

import jax

import smdp_jax as sj

REQUESTS = 140


def measure(form: str, preset: str, seeds: int, flights: int, size: int = 1) -> None:
    sj.configure_cpu()
    jax.config.update("jax_enable_compilation_cache", False)
    flight, learner = sj.load_scenario("gosavi-2007"), sj.sm_dcac(preset=preset)
    flight = flight.replace(capacity=100 * size, demand=flight.demand * size)
    lanes = jax.jit(jax.vmap(lambda key: sj.train(key, flight, learner, flights=flights).critic))
    options = {"seeds": seeds, "flights": flights, "eval_flights": 2, "progress": False}
    work = {
        "alone": lambda: sj.train(jax.random.key(0), flight, learner, flights=flights).critic,
        "vmap": lambda: lanes(jax.random.split(jax.random.key(0), seeds)),
        "sweep": lambda: sj.sweep(flight, learner, **options).table["gain"],
    }[form]
    times = []
    for _ in range(3):
        start = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - start)
    warm = sum(times[1:]) / 2
    print(seeds * flights * size * REQUESTS / warm, times[0] - warm)


if __name__ == "__main__":
    measure(*sys.argv[1:3], *map(int, sys.argv[3:]))  # type: ignore[arg-type]
