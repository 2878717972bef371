"""How often the 95% intervals of `evaluate` hold, or else come with a warning.

    python -m experiments.library.intervals

Each load of one server's queue is evaluated with 100 keys. Then the first few that warn are run
again for as long as their warning advises, unless that is very long.
"""

import re
import warnings

import jax
import jax.numpy as jnp

import smdp_jax as sj
from experiments.markdown import print_table

KEYS, FIRST_KEY = 100, 2_000
LOADS = 0.5, 0.7, 0.8, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 0.995
FOLLOWED, MAX_FOLLOWED_STEPS = 5, 5e8
Z = 1.96


def events(jobs: jax.Array, action: jax.Array, load: float) -> sj.Events:
    rates = jnp.array([load, 1.0 * (jobs > 0)])
    return sj.Events(jobs + jnp.array([1, -1]), rate=rates, reward_rate=-1.0 * jobs)


def empty(key: jax.Array, load: float) -> int:
    return 0


def serve(jobs: jax.Array) -> int:
    return 0


def trial(load: float, seed: int, steps: int | None = None) -> tuple[bool, int | None]:
    """Whether the interval holds, and the steps that a warning advises, if there is one."""
    queue = sj.process(init=empty, events=events, num_actions=1, params=load)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = sj.evaluate(jax.random.key(seed), queue, serve, steps=steps)
    holds = bool(abs(result.gain + load / (1 - load)) <= Z * result.gain_stderr)
    advice = [re.findall(r"steps=([\d_]+)", str(warning.message)) for warning in caught or ()]
    return holds, int(advice[0][0]) if advice else None


def main() -> None:
    rows = []
    for load in LOADS:
        seeds = range(FIRST_KEY, FIRST_KEY + KEYS)
        trials = [trial(load, seed) for seed in seeds]
        advised = sorted(steps for _, steps in trials if steps)
        median = advised[len(advised) // 2] if advised else None
        again = "–"
        if median and len(advised) >= FOLLOWED and median <= MAX_FOLLOWED_STEPS:
            longer = [trial(load, seeds.stop + k, median) for k in range(FOLLOWED)]
            again = f"{sum(holds for holds, _ in longer)}, {sum(bool(x) for _, x in longer)}"
        either = sum(holds or bool(steps) for holds, steps in trials)
        held = sum(holds for holds, _ in trials)
        rows.append([load, held, len(advised), either, f"{median:,}" if median else "–", again])
    header = ["Load", "Hold", "Warn", "Hold or warn", "Median advice", f"Of {FOLLOWED}: hold, warn"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
