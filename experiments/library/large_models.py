"""The exact solver on large models, beside a C program, DynaPlex and mdpax.

    python -m experiments.library.large_models [criss_cross] [peers] [largest] [gradient]

Each solve runs in a program of its own, whose whole time and peak memory are reported. It needs a
Unix system. The peers are found through three variables, and one that is not set is left out:

- `CRISS_CROSS`, a compiled program that takes `130 130 32000 0.9 1`;
- `DYNAPLEX_PYTHON` and `MDPAX_PYTHON`, the Pythons of environments that have those libraries.
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import smdp_jax as sj
from experiments.markdown import print_table, run_sections

PEERS = Path(__file__).parent / "peers"
TURNS = 3
HEADER = ["Model", "Solver", "Gain", "Error bound", "Seconds", "CPU seconds", "GB"]


def shared_room(room: int) -> sj.Process:
    """Criss-cross BH, with so much room at each server. The first may idle, which is action 2."""
    moves = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0], [-1, 1, 0], [0, 0, -1]])

    def allowed(jobs: jax.Array) -> jax.Array:
        can_wait = (jobs[0] + jobs[2] < room) | (jobs[1] > 0)
        return jnp.array([(jobs[0] > 0) & (jobs[1] < room), jobs[2] > 0, can_wait])

    def events(jobs: jax.Array, action: jax.Array) -> sj.Events:
        arrival = 0.9 * (jobs[0] + jobs[2] < room)
        services = 1.0 * (jobs[1] > 0), 2.0 * (action == 0), 2.0 * (action == 1)
        rates = jnp.array([arrival, arrival, *services])
        return sj.Events(jobs + moves, rates, reward_rate=-jobs.sum())

    return sj.process(
        init=lambda key: jnp.zeros(3, int), events=events, num_actions=3, allowed=allowed
    )


def tandem(stations: int, room: int) -> sj.Process:
    """Queues in a row at a load of 0.8. One more server, of rate 0.2, may help at any of them."""
    moves = np.eye(stations + 1, stations, dtype=int) - np.eye(stations + 1, stations, -1, int)

    def events(jobs: jax.Array, helped: jax.Array) -> sj.Events:
        following = jobs + moves
        rates = jnp.append(0.8, 1 + 0.2 * (jnp.arange(stations) == helped))
        fits = ((following >= 0) & (following <= room)).all(axis=1)
        return sj.Events(following, rates * fits, reward_rate=-jobs.sum())

    return sj.process(
        init=lambda key: jnp.zeros(stations, int), events=events, num_actions=stations
    )


def solve(model: sj.Process | sj.problems.Problem, in_full: bool = False) -> None:
    best = sj.solve_exact(getattr(model, "process", model), progress=False)
    if in_full:  # which needs the stationary distribution too
        assert np.isfinite(best.variance)
    print(f"{best.error_bound:.0e} {best.gain}")


def ours(arguments: str, one_core: bool = False) -> list[str]:
    pin = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); " * one_core
    program = f"{pin}from experiments.library.large_models import *; solve({arguments})"
    return [sys.executable, "-c", program]


def run(command: list[str]) -> tuple[list[str], float, float, float]:
    """The words of the last line printed, the seconds, the CPU seconds and the gigabytes."""
    began = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as program:
        words = program.stdout.read().splitlines()[-1].split()
        _, _, usage = os.wait4(program.pid, 0)
    seconds = time.monotonic() - began
    return words, seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9


def in_turns(model: str, commands: dict[str, list[str]], turns: int) -> Iterator[list[object]]:
    """A row of medians for each command that can run here."""
    commands = {name: command for name, command in commands.items() if command[0]}
    results = [[run(command) for command in commands.values()] for _ in range(turns)]
    for name, own in zip(commands, zip(*results, strict=True), strict=True):
        words, *measures = zip(*own, strict=True)
        seconds, cpu, memory = map(statistics.median, measures)
        bound = words[0][0] if name.startswith("`solve_exact`") else ""
        gain = f"{-abs(float(words[0][-1])) if name == 'C' else float(words[0][-1]):.7g}"
        yield [model, name, gain, bound, f"{seconds:.1f}", f"{cpu:.1f}", f"{memory:.2f}"]


def peer(variable: str, *arguments: object) -> list[str]:
    return [os.environ.get(variable, ""), *map(str, arguments)]


def criss_cross() -> None:
    commands = {
        "`solve_exact`": ours("shared_room(130)"),
        "`solve_exact`, one core": ours("shared_room(130)", one_core=True),
        "C": peer("CRISS_CROSS", 130, 130, 32_000, 0.9, 1),
    }
    print_table(HEADER, in_turns("Criss-cross, 1,132,626 states", commands, TURNS))


def peers() -> None:
    def rows() -> Iterator[list[object]]:
        for bins in (3, 5):
            commands = {
                "`solve_exact`": ours(f"sj.problems.bin_packing({bins})"),
                "DynaPlex": peer("DYNAPLEX_PYTHON", PEERS / "with_dynaplex.py", bins),
            }
            yield from in_turns(f"Bin packing, {5 * 10**bins:,} states", commands, TURNS)
        for demands, orders, states in (((5, 5), (10, 10), 14_641), ((7, 3), (14, 6), 11_025)):
            commands = {
                "`solve_exact`": ours(f"sj.problems.perishables(2, {demands}, {orders})"),
                "mdpax": peer("MDPAX_PYTHON", PEERS / "with_mdpax.py", 2, *demands, *orders),
            }
            yield from in_turns(f"Perishables, {states:,} states", commands, TURNS)

    print_table(HEADER, rows())


def largest() -> None:
    """The perishables take over an hour."""
    models = {
        "Four queues, 20,151,121 states, with the variance": "tandem(4, 66), in_full=True",
        "Perishables, 1,157,625 states": "sj.problems.perishables(3, (7, 3), (20, 4))",
    }
    rows = (in_turns(name, {"`solve_exact`": ours(x)}, 1) for name, x in models.items())
    print_table(HEADER, (row for own in rows for row in own))


def gradient() -> None:
    def gain(service: float) -> jax.Array:
        def events(jobs: jax.Array, action: jax.Array) -> sj.Events:
            rates = jnp.array([0.6 * (jobs < 20), service * (jobs > 0)])
            return sj.Events(jobs + np.array([1, -1]), rates, reward_rate=-jobs)

        queue = sj.process(init=lambda key: 0, events=events, num_actions=1)
        return sj.evaluate_exact(queue, lambda jobs: 0).gain

    jitted, seconds = jax.jit(jax.grad(gain)), []
    for service in np.linspace(1, 2, 51).tolist():
        began = time.perf_counter()
        jitted(service).block_until_ready()
        seconds.append(time.perf_counter() - began)
    print(f"First call {seconds[0]:.1f} s, then {1e3 * statistics.median(seconds[1:]):.1f} ms\n")


if __name__ == "__main__":
    run_sections(__doc__, criss_cross, peers, largest, gradient)
