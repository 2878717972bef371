"""Speed and memory. Run it on a quiet Linux machine with two cores or more and a C compiler.

Each measurement has a process of its own, held to a number of cores, with no compilation cache.
If SMDP_JAX_RELEASE names a checkout of an earlier release, that is measured beside this one.
"""

import contextlib
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from subprocess import PIPE
from typing import Any
from unittest import mock

import jax
import numpy as np

import smdp_jax as sj
from experiments.markdown import print_table, run_sections
from experiments.speeds import seconds

CORES = sorted(os.sched_getaffinity(0))
ROOT, RELEASE = Path(__file__).parents[1], os.environ.get("SMDP_JAX_RELEASE")


def apart(cores: list[int], function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_confined, cores, function, *arguments).result()


def _confined(cores: list[int], function: Callable[..., Any], *arguments: Any) -> Any:
    os.sched_setaffinity(0, cores)
    jax.config.update("jax_enable_compilation_cache", False)
    sj.configure_cpu()
    return function(*arguments)


def python(cores: int, tree: Any, *arguments: Any, program: str = sys.executable) -> list[str]:
    """The words that a Python prints, with the package from this tree, on so many cores."""
    line = ["taskset", "-c", ",".join(map(str, CORES[:cores])), program, *map(str, arguments)]
    settings = os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.run(line, env=settings, check=True, stdout=PIPE, text=True).stdout.split()


@contextlib.contextmanager
def baseline() -> Iterator[str]:
    """The path of the C program, newly compiled."""
    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("sm_dcac_baseline.c"), f"{folder}/baseline"
        subprocess.run(["cc", "-O3", "-march=native", source, "-o", program, "-lm"], check=True)
        yield program


def throughput() -> None:
    cases = {
        "A sweep, `paper`, two cores": (2, "sweep paper 512 500"),
        "A sweep, default, one core": (1, "sweep default 128 300"),
        "`vmap` over 64, `paper`": (1, "vmap paper 64 1000"),
        "`vmap` over 64, default": (1, "vmap default 64 400"),
        "One seed, `paper`": (1, "alone paper 1 68000"),
        "One seed, default": (1, "alone default 1 20400"),
        "One seed, `neural_ac`": (1, "alone neural 1 1600"),
    }

    def rows(program: str) -> Iterator[tuple[str, ...]]:
        script = Path(__file__).with_name("speeds.py")
        for name, (cores, arguments) in cases.items():
            line, released = (script, program, *arguments.split()), ""
            speed, share, compiling = map(float, python(cores, ROOT, *line))
            if RELEASE:
                released = f"{share / float(python(cores, RELEASE, *line)[1]):.2f}"
            yield name, f"{speed / 1e6:.1f}", f"{share:.2f}", released, f"{compiling:.0f}"

    with baseline() as program:
        header = "Million decisions a second", "Of C", "Of the release", "Seconds to compile"
        print_table((f"JAX {jax.__version__}", *header), rows(program))


def plain_loop() -> None:
    """With fewer flights than `throughput`, as it takes so much longer."""
    cases = {
        "`vmap` over 64, `paper`": "vmap paper 64 50",
        "One seed, `paper`": "alone paper 1 1500",
        "One seed, default": "alone default 1 300",
    }
    script = Path(__file__).with_name("speeds.py")

    def speed(arguments: str) -> str:
        with mock.patch.dict(os.environ, SMDP_JAX_LOOP="plain"), baseline() as program:
            return f"{float(python(1, ROOT, script, program, *arguments.split())[0]) / 1e6:.2f}"

    header = f"JAX {jax.__version__}", "Million decisions a second"
    print_table(header, ((name, speed(arguments)) for name, arguments in cases.items()))


def command(tree: Any, cache: str, arguments: str) -> tuple[int, float, float]:
    """The programs that one command compiles, its seconds, and its peak memory in GB."""
    before = len(list(Path(cache).glob("*")))
    settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache, "PYTHONPATH": str(tree)}
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "smdp_jax", *arguments.split(), "--out", "results"]
        elapsed = seconds(
            lambda: subprocess.run(line, env=settings, cwd=folder, check=True, capture_output=True)
        )
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    return len(list(Path(cache).glob("*"))) - before, elapsed, peak


def commands() -> None:
    sweep = "sweep gosavi-2007 --method sm-dcac --preset paper --seeds {} --flights {}"
    lines = [("solve gosavi-2007", tree) for tree in (RELEASE, ROOT, ROOT) if tree]
    lines += [(sweep.format(*size), ROOT) for size in ((512, 500), (5_120, 500))]

    def turn() -> list[Any]:
        with tempfile.TemporaryDirectory() as folder:
            caches = (f"{folder}/{lines.index(each)}" for each in lines)
            return [
                apart(CORES[:2], command, tree, cache, line)
                for (line, tree), cache in zip(lines, caches, strict=True)
            ]

    medians = np.median([turn() for _ in range(3)], axis=0)
    names = (f"`{line}`" + ", the release" * (tree != ROOT) for line, tree in lines)
    print_table(
        ("Command", "Programs compiled", "Seconds", "GB"),
        (
            (name, f"{programs:.0f}", f"{spent:.1f}", f"{peak:.2f}")
            for name, (programs, spent, peak) in zip(names, medians, strict=True)
        ),
    )


def cart_pole() -> None:
    racers = {"neural_ac": sys.executable, "rejax": os.environ.get("SMDP_JAX_REJAX")}
    if not racers["rejax"]:
        print("rejax is skipped: SMDP_JAX_REJAX names no Python with rejax 0.1.2 and JAX 0.4.38")
    script = Path(__file__).with_name("cart_pole_race.py")
    print_table(
        ("Learner", "Seconds", "Steps a seed", "Median return", "Worst"),
        ((who, *python(2, ROOT, script, who, program=p)[-4:]) for who, p in racers.items() if p),
    )


if __name__ == "__main__":
    run_sections(__doc__, throughput, plain_loop, commands, cart_pole)
