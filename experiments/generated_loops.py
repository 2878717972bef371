"""Compare the fast loop with `lax.scan` on generated programs: `generated_loops FIRST LAST`.

A program is a generated step, and a way to run it: in one loop or two, as a learner's update or as
a process's step, in some number of lanes. It exits with 1 if any result differs.
"""

import collections
import functools
import gc
import random
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import smdp_jax as sj
from experiments.generated_steps import Step, generate
from smdp_jax.loops import dispatch as loops

# On both sides of each number at which a CPU groups its lanes otherwise.
LANES = [(), (), (1,), (2,), (31,), (32,), (32,), (33,), (64,), (65,), (128,), (129,)]
LANES += [(2, 16), (3, 10), (2, 33), (33, 2)]
FORMS = ["one loop"] * 6 + ["two loops"] * 9 + ["exported"] * 2 + ["learner"] * 2 + ["process"]
_LEVEL = "xla_backend_optimization_level"
_STEPS, _ROUNDS, _BLOCK = 6, 3, 256


class Program(NamedTuple):
    seed: int
    form: str
    lanes: tuple[int, ...]
    uneven: bool  # each lane takes a number of steps of its own
    brief: bool
    wide: bool  # in double precision


def program(seed: int) -> Program:
    rng = random.Random(f"program {seed}")
    flags = (rng.random() < share for share in (0.5, 0.1, 0.15))
    return Program(seed, rng.choice(FORMS), rng.choice(LANES), *flags)


def compare(program: Program) -> str:
    """Gives "same", "differs", or "XLA's fault" if only `lax.scan` itself is compiled wrongly."""
    with jax.enable_x64(program.wide):
        step = generate(program.seed, program.wide)
        seeds = np.arange(np.prod(program.lanes, dtype=int), dtype=np.int32)
        ours, reference = _WAYS[program.form](step, program)
        for _ in program.lanes:
            ours = jax.vmap(ours)
        ours, given = jax.jit(ours), seeds.reshape(program.lanes)
        if program.form == "exported" and "callback" not in str(ours.trace(given).jaxpr):
            ours = jax.export.export(ours)(given).call  # which takes an accelerator's path
        found = _by_lane(ours(given), program.lanes)
        each_lane, quickly = functools.partial(jax.lax.map, reference), {_LEVEL: 0}
        expected = _by_lane(jax.jit(each_lane, compiler_options=quickly)(seeds), seeds.shape)
        differing = [lane for lane in seeds if found[lane] != expected[lane]]
        with jax.disable_jit():  # one operation at a time, which leaves nothing to fuse
            right = all(found[x] == _by_lane(reference(jnp.int32(x)), ())[0] for x in differing)
    return "same" if not differing else "XLA's fault" if right else "differs"


def _by_lane(results: Any, lanes: tuple[int, ...]) -> list[list[Any]]:
    """Each lane's types and bits, with all NaNs alike."""
    arrays = [np.asarray(x) for x in jax.tree.leaves(results)]
    return [
        [(x.dtype, x.shape[len(lanes) :], _bits(x[lane])) for x in arrays]
        for lane in np.ndindex(lanes)
    ]


def _bits(x: np.ndarray) -> tuple[bytes, bytes]:
    return (x != x).tobytes(), np.where(x != x, np.zeros_like(x), x).tobytes()


def lax_scan(step: Callable[..., Any], carry: Any, count: Any, most: int, **_: Any) -> Any:
    def body(old: Any, i: jax.Array) -> Any:
        new, outputs = step(old, i)
        idle = old, jax.tree.map(jnp.zeros_like, outputs)
        return jax.tree.map(functools.partial(jnp.where, i < count), (new, outputs), idle)

    return jax.lax.scan(body, carry, jnp.arange(most, dtype=jnp.int32))


def _in_loops(step: Step, program: Program) -> list[Callable[..., Any]]:
    def one_step(carry: Any, i: jax.Array) -> Any:
        arrays, mix, counter = carry
        arrays, mix = step.apply(arrays, mix + (1000 / (counter + 0.5)).astype(jnp.int32), i)
        return (arrays, mix, counter + 1), mix

    def run(scan: Callable[..., Any], seed: jax.Array) -> Any:
        def one_round(carry: Any, number: Any) -> Any:
            count = (seed if program.uneven else program.seed) + number
            return scan(one_step, carry, count % (_STEPS + 1), _STEPS, brief=program.brief)

        start = step.arrays, seed, jnp.int32(0)
        if program.form == "one loop":
            return one_round(start, _STEPS if program.seed % 7 == 0 else 0)
        rounds = 1 + seed % _ROUNDS if program.uneven and program.seed % 2 else _ROUNDS - 1
        return scan(one_round, start, rounds, _ROUNDS, large_steps=True)

    return [functools.partial(run, scan) for scan in (loops.scan, lax_scan)]


def _as_learner(step: Step, program: Program) -> list[Callable[..., Any]]:
    steps, states = 20 if program.brief else _BLOCK + 5, 5
    ring = sj.process(
        init=lambda key: 0,
        step=lambda key, state, action: ((state + 1) % states, 0.0, 1.0),
        num_actions=1,
        num_states=states,
    )

    class Generated(sj.Learner):
        def init(self, key: jax.Array, process: Any) -> Any:
            return step.arrays, self.seed

        def act(self, state: Any, observation: Any, key: jax.Array) -> int:
            return 0

        def update(self, state: Any, transition: Any) -> Any:
            return step.apply(*state, transition.observation.state)

        def policy(self, state: Any, process: Any) -> Any:
            return lambda observation: 0

    def ours(seed: jax.Array) -> Any:
        learner = Generated()
        learner.seed = seed
        return sj.train(jax.random.key(0), ring, learner, steps=steps).state.learner

    def reference(seed: jax.Array) -> Any:
        visited = jnp.arange(steps) % states
        return jax.lax.scan(lambda x, i: (step.apply(*x, i), None), (step.arrays, seed), visited)[0]

    return [ours, reference]


def _as_process(step: Step, program: Program) -> list[Callable[..., Any]]:
    def advance(key: Any, state: Any, *_: Any) -> Any:
        arrays, mix, i = state
        arrays, mix = step.apply(arrays, mix, i)
        return (arrays, mix, (i + 1) % 7), mix.astype(float), 1.0

    def start(key: Any, seed: jax.Array) -> Any:
        return step.arrays, seed, jnp.int32(0)

    def ours(seed: jax.Array) -> jax.Array:
        process = sj.process(init=start, step=advance, num_actions=1, params=seed % 2)
        return sj.evaluate(jax.random.key(0), process, lambda state: 0, steps=1).rewards[-1]

    def reference(seed: jax.Array) -> jax.Array:
        first = start(None, seed % 2)
        rewards = jax.lax.scan(lambda x, _: advance(None, x)[:2], first, length=2 * _BLOCK)[1]
        return rewards[_BLOCK:].sum()  # after the warm-up

    return [ours, reference]


_WAYS = dict.fromkeys(FORMS, _in_loops) | {"learner": _as_learner, "process": _as_process}


def main(first: int, last: int) -> int:
    sj.configure_cpu(devices=1)
    gc.set_threshold(100_000, 50, 50)  # tracing makes much short-lived garbage
    jax.config.update("jax_include_full_tracebacks_in_locations", False)
    verdicts = collections.Counter[str]()
    for each in map(program, range(first, last + 1)):
        try:
            verdict = compare(each)
        except Exception as error:
            verdict = f"raises {type(error).__name__}"
        verdicts[verdict] += 1
        if verdict != "same":
            print(each, verdict, flush=True)
        if each.seed % 100 == 0 or each.seed == last:
            jax.clear_caches()
            print(f"JAX {jax.__version__}, up to {each.seed}: {dict(verdicts)}", flush=True)
    return bool(verdicts.keys() - {"same", "XLA's fault"})


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
