"""Speed and memory. Run it on a quiet Linux machine with two cores or more and a C compiler.

Each measurement has a process of its own, held to a number of cores, with no compilation cache.
"""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from subprocess import PIPE
from typing import Any

import jax
import numpy as np

import smdp_jax as sj
from experiments import sm_dcac_baseline
from experiments.markdown import print_table, run_sections

CORES = sorted(os.sched_getaffinity(0))
REQUESTS = 140


def apart(cores: list[int], function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_confined, cores, function, *arguments).result()


def _confined(cores: list[int], function: Callable[..., Any], *arguments: Any) -> Any:
    os.sched_setaffinity(0, cores)
    jax.config.update("jax_enable_compilation_cache", False)
    sj.configure_cpu()
    return function(*arguments)


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def warm_and_compile(work: Callable[[], Any]) -> tuple[float, float]:
    first, warm = seconds(work), seconds(work)
    return warm, first - warm


def one_seed(size: int = 1, preset: str = "paper") -> tuple[float, float]:
    """Decisions a second and seconds to compile, for `size` times the seats and the demand."""
    flight, flights = sj.load_scenario("gosavi-2007"), 200_000 // size
    flight = flight.replace(capacity=100 * size, demand=flight.demand * size)
    learner = sj.sm_dcac(preset=preset)
    warm, compiling = warm_and_compile(
        lambda: sj.train(jax.random.key(0), flight, learner, flights=flights)
    )
    return 200_000 * REQUESTS / warm, compiling


def sweep(seeds: int, flights: int, **options: Any) -> None:
    flight, learner = sj.load_scenario("gosavi-2007"), sj.sm_dcac(preset="paper")
    sj.sweep(flight, learner, seeds=seeds, flights=flights, progress=False, **options)


def many_seeds() -> tuple[float, float]:
    warm, compiling = warm_and_compile(lambda: sweep(512, 1_000, eval_flights=2))
    return 512_000 * REQUESTS / warm, compiling


def compiled_baseline(program: str, cores: int) -> float:
    """Decisions a second of as many processes as cores, which shows how the machine scales."""
    start = time.perf_counter()
    runs = [subprocess.Popen([program, "400", "1000"], stdout=PIPE) for _ in range(cores)]
    decisions = sum(int(run.communicate()[0].split()[0]) for run in runs)
    return decisions / (time.perf_counter() - start)


def throughput() -> None:
    def python() -> float:
        return 5_000 * REQUESTS / seconds(lambda: sm_dcac_baseline.train(0, 5_000))

    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("sm_dcac_baseline.c"), f"{folder}/baseline"
        build = ["cc", "-O3", "-march=native", source, "-o", program, "-lm"]
        building = seconds(lambda: subprocess.run(build, check=True))
        measurements = {
            ("Plain Python", 1): lambda: (python(), 0),
            ("C", 1): lambda: (compiled_baseline(program, 1), building),
            ("C, two processes", 2): lambda: (compiled_baseline(program, 2), building),
            ("A sweep, one core", 1): lambda: apart(CORES[:1], many_seeds),
            ("A sweep, two cores", 2): lambda: apart(CORES[:2], many_seeds),
            ("One seed", 1): lambda: apart(CORES[:1], one_seed),
            ("One seed, ten times the seats and demand", 1): lambda: apart(CORES[:1], one_seed, 10),
            ("One seed, default preset", 1): lambda: apart(CORES[:1], one_seed, 1, "default"),
        }
        # In turns, so that a slow spell of the machine falls on all alike.
        rounds = np.array([[measure() for measure in measurements.values()] for _ in range(3)])
    speeds, compiling = np.median(rounds, axis=0).T
    lowest, highest = rounds[..., 0].min(axis=0), rounds[..., 0].max(axis=0)
    header = "Million decisions a second", "Range", "Of C, per core", "Seconds to compile"
    print_table(
        (f"JAX {jax.__version__}", *header),
        (
            (
                name,
                f"{speeds[row] / 1e6:.1f}",
                f"{lowest[row] / 1e6:.1f} to {highest[row] / 1e6:.1f}",
                f"{speeds[row] / cores / speeds[1]:.2f}",
                f"{compiling[row]:.1f}",
            )
            for row, (name, cores) in enumerate(measurements)
        ),
    )


def command(cache: str, arguments: str) -> tuple[str, str]:
    """Seconds and peak memory of one command on two cores."""
    settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "smdp_jax", *arguments.split(), "--out", folder]
        elapsed = seconds(
            lambda: subprocess.run(line, env=settings, check=True, capture_output=True)
        )
    return f"{elapsed:.0f}", f"{resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6:.2f}"


def commands() -> None:
    sweep = "sweep gosavi-2007 --method sm-dcac --preset paper --seeds {} --flights {}"
    lines = [
        "solve gosavi-2007",
        "solve gosavi-2007",
        "frontier late-business",
        *(sweep.format(*size) for size in ((1_000, 1_000), (10_000, 100), (10_000, 1_000))),
    ]
    with tempfile.TemporaryDirectory() as folder:

        def row(line: str) -> tuple[object, ...]:
            cache = Path(folder, line)
            before = len(list(cache.glob("*")))
            figures = apart(CORES[:2], command, str(cache), line)
            return f"`{line}`", len(list(cache.glob("*"))) - before, *figures

        print_table(("Command", "Programs compiled", "Seconds", "GB"), map(row, lines))


def time_to_235() -> None:
    from experiments.race import GOAL, race

    def runs(method: str, limit: float, seeds: int) -> list[dict[str, float]]:
        found = [apart(CORES[:1], race, method, seed, limit) for seed in range(seeds)]
        return sorted(found, key=lambda run: run["seconds"])

    results = {method: runs(method, 600, 3) for method in ("sm-dcac", "neural-ac")}
    results["PPO"] = runs("PPO", 20 * max(found[1]["seconds"] for found in results.values()), 1)

    def cell(run: dict[str, float]) -> str:
        spent = f"{run['seconds']:.1f} s, {run['flights']:,} flights"
        return spent if run["best"] >= GOAL else f"stopped at {spent}, at ${run['best']:.1f}"

    print_table(
        ("Learner", "Median seed", "Slowest seed"),
        ((name, cell(found[len(found) // 2]), cell(found[-1])) for name, found in results.items()),
    )


if __name__ == "__main__":
    run_sections(__doc__, throughput, commands, time_to_235)
