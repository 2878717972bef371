"""The speed of `evaluate` on re-entrant lines, and what one decision of a learned policy costs.

    python -m experiments.library.network_speed [SECTION ...]

It prints the tables of docs/benchmarks/queues.md. It needs a C compiler, and the extra `bench`.
Every time is CPU time, and the median of some turns that the contenders take one after another.
"""

import random
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Generator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import smdp_jax as sj
from experiments.markdown import print_table, run_sections

TURNS = 5
EVENTS, PYTHON_EVENTS = 32_000_000, 200_000  # in a turn
WARM_UP = 0.1  # the further share of its steps that `evaluate` simulates
ARRIVAL_RATE = 9 / 140
MEAN_SERVICES = (8, 2, 4, 6, 7, 1)  # which repeat along the classes


class Turn(NamedTuple):
    jobs: float  # their mean number, by which the simulators check each other
    nanoseconds: float  # for each event


def next_class(current: int, classes: int) -> int | None:
    if current + 3 < classes:
        return current + 3
    return 1 if current == classes - 3 else None


def horizon(stations: int) -> float:
    """The time in which a Python simulator meets about `PYTHON_EVENTS` arrivals and services."""
    return PYTHON_EVENTS / (ARRIVAL_RATE * (2 + 3 * stations))


def by_evaluate(stations: int) -> Callable[[], Turn]:
    problem = sj.problems.reentrant(stations)

    def turn() -> Turn:
        started = time.process_time()
        result = sj.evaluate(
            jax.random.key(0), problem.process, problem.baselines["cmu"], steps=EVENTS
        )
        return Turn(
            -float(result.gain), 1e9 * (time.process_time() - started) / (EVENTS * (1 + WARM_UP))
        )

    turn()  # which compiles it
    return turn


def by_c(program: Path, stations: int) -> Turn:
    printed = subprocess.check_output([program, str(stations), str(EVENTS)], text=True)
    jobs, events_per_second = map(float, printed.split())
    return Turn(jobs, 1e9 / events_per_second)


def by_simpy(stations: int) -> Turn:
    import simpy

    world, draws, end = simpy.Environment(), random.Random(), horizon(stations)
    servers = [simpy.PreemptiveResource(world) for _ in range(stations)]
    stays: list[float] = []

    def job(current: int | None) -> Generator[simpy.Event, None, None]:
        arrived = world.now
        while current is not None:
            mean, joined = MEAN_SERVICES[current % 6], world.now
            work = draws.expovariate(1 / mean)
            while work > 0:  # within a class, the job that joined first keeps its turn
                with servers[current // 3].request(priority=mean * end + joined) as request:
                    began = None
                    try:
                        yield request
                        began = world.now
                        yield world.timeout(work)
                        work = 0
                    except simpy.Interrupt:
                        work -= 0 if began is None else world.now - began
            current = next_class(current, 3 * stations)
        stays.append(world.now - arrived)

    def arrivals(first_class: int) -> Generator[simpy.Event, None, None]:
        while True:
            yield world.timeout(draws.expovariate(ARRIVAL_RATE))
            world.process(job(first_class))

    for first_class in (0, 2):
        world.process(arrivals(first_class))
    started = time.process_time()
    world.run(end)
    return Turn(sum(stays) / end, 1e9 * (time.process_time() - started) / PYTHON_EVENTS)


def simulation() -> None:
    """`evaluate` under the cμ rule, beside handwritten C and SimPy."""
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "line"), Path(__file__).parents[1] / "reentrant_baseline.c"
        subprocess.run(["cc", "-O3", "-march=native", source, "-o", program, "-lm"], check=True)

        def row(stations: int) -> tuple[object, ...]:
            ours = by_evaluate(stations)
            turns = [(ours(), by_c(program, stations), by_simpy(stations)) for _ in range(TURNS)]
            jobs, (own, c, simpy) = np.median(turns, axis=0).T
            times = (
                f"{own:.0f}",
                f"{c:.0f}",
                f"{simpy:,.0f}",
                f"{c / own:.2f}",
                f"{simpy / own:.0f}",
            )
            return 3 * stations, *times, ", ".join(f"{mean:.1f}" for mean in jobs)

        header = "Classes", "`evaluate`, ns", "C, ns", "SimPy, ns", "Speed over C's", "Over SimPy's"
        print_table((*header, "Mean jobs in each"), map(row, (2, 4, 6, 8, 10)))


def decisions() -> None:
    """The time of one decision, alone and in a batch of 1,024. Training does not change it."""

    def microseconds(learner: sj.Learner, stations: int) -> tuple[float, float]:
        line = sj.problems.reentrant(stations).process
        with warnings.catch_warnings(action="ignore"):  # so short a run has not settled
            policy = sj.train(jax.random.key(0), line, learner, steps=1).policy
        states = jax.random.randint(jax.random.key(0), (1_024, 3 * stations), 0, 6)

        def timed(decide: Callable[[jax.Array], jax.Array]) -> float:
            compiled, seconds = jax.jit(decide), []
            for _ in range(1 + 20 * TURNS):
                started = time.process_time()
                compiled(states).block_until_ready()
                seconds.append(time.process_time() - started)
            return 1e6 * float(np.median(seconds[1:])) / len(states)

        return timed(lambda states: jax.lax.map(policy, states)), timed(jax.vmap(policy))

    def row(stations: int) -> tuple[object, ...]:
        times = np.ravel([microseconds(make(), stations) for make in (sj.hdp, sj.neural_ac)])
        return 3 * stations, *(f"{each:.2f}" for each in times)

    header = "`hdp` alone, µs", "`hdp` in a batch", "`neural_ac` alone", "`neural_ac` in a batch"
    print_table(("Classes", *header), map(row, (2, 10, 20)))


if __name__ == "__main__":
    run_sections(__doc__, simulation, decisions)
