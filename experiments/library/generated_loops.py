"""Compare the fast loop with `lax.scan`, bit for bit, on generated programs.

    python -m experiments.library.generated_loops FIRST_SEED LAST_SEED

A program is a step from `generated_steps`, and a way to run it: in one loop or two, as a learner's
update or as a process's step, in some number of lanes. It exits with 1 if any result differs.
"""

import collections
import functools
import gc
import random
import sys
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import smdp_jax as sj
from experiments.library.generated_steps import GeneratedStep, generate_step
from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.process import BLOCK_SIZE
from smdp_jax.loops import dispatch
from smdp_jax.loops.plain_loop import Carry, Output, StepFunction

# Both lists are drawn from, so an entry that is repeated is likelier. The lanes lie on both sides
# of each number at which a CPU changes how it groups them.
LANES = [(), (), (1,), (2,), (31,), (32,), (32,), (33,), (64,), (65,), (128,), (129,)]
LANES += [(2, 16), (3, 10), (2, 33), (33, 2)]
FORMS = ["one loop"] * 6 + ["two loops"] * 9 + ["exported"] * 2 + ["learner"] * 2 + ["process"]
_MAX_STEPS = 6  # of an inner loop
_MAX_ROUNDS = 3  # of an outer one
_UNOPTIMISED = {"xla_backend_optimization_level": 0}  # which compiles sooner


class Program(NamedTuple):
    """How to run the step that `seed` generates."""

    seed: int
    form: str  # one of `FORMS`
    lanes: tuple[int, ...]  # the size of each `vmap` around it
    uneven: bool  # whether each lane takes a number of steps of its own
    brief: bool  # as in `dispatch.scan`
    x64: bool


class _Pair(NamedTuple):
    """Two functions of a lane's number, which must give the same bits."""

    ours: Callable[[Array], PyTree]
    reference: Callable[[Array], PyTree]


def generate_program(seed: int) -> Program:
    rng = random.Random(f"program {seed}")
    form, lanes = rng.choice(FORMS), rng.choice(LANES)
    return Program(
        seed,
        form,
        lanes,
        uneven=rng.random() < 0.5,
        brief=rng.random() < 0.1,
        x64=rng.random() < 0.15,
    )


def compare(program: Program) -> Literal["same", "differs", "XLA's fault"]:
    """Run a program both ways. It is XLA's fault if only `lax.scan` itself is compiled wrongly."""
    with jax.enable_x64(program.x64):
        build = {"learner": _as_learner, "process": _as_process}.get(program.form, _in_loops)
        ours, reference = build(generate_step(program.seed, program.x64), program)
        seeds = np.arange(np.prod(program.lanes, dtype=int), dtype=np.int32)
        seeds_by_lane = seeds.reshape(program.lanes)
        for _ in program.lanes:
            ours = jax.vmap(ours)
        ours = jax.jit(ours)
        if program.form == "exported" and "callback" not in str(ours.trace(seeds_by_lane).jaxpr):
            ours = jax.export.export(ours)(seeds_by_lane).call  # which takes an accelerator's path
        actual = _bits_by_lane(ours(seeds_by_lane), program.lanes)
        each_lane = jax.jit(
            functools.partial(jax.lax.map, reference), compiler_options=_UNOPTIMISED
        )
        expected = _bits_by_lane(each_lane(seeds), seeds.shape)
        differing = [lane for lane in seeds if actual[lane] != expected[lane]]
        if not differing:
            return "same"
        with jax.disable_jit():  # one operation at a time, which leaves nothing to fuse
            for lane in differing:
                if [actual[lane]] != _bits_by_lane(reference(jnp.int32(lane)), ()):
                    return "differs"
    return "XLA's fault"


def _bits_by_lane(results: PyTree, lanes: tuple[int, ...]) -> list[list[object]]:
    """Each lane's types and bits, with all NaNs alike."""
    arrays = [np.asarray(x) for x in jax.tree.leaves(results)]
    return [
        [(x.dtype, x.shape[len(lanes) :], _bits(x[lane])) for x in arrays]
        for lane in np.ndindex(lanes)
    ]


def _bits(x: np.ndarray) -> tuple[bytes, bytes]:
    is_nan = x != x
    return is_nan.tobytes(), np.where(is_nan, np.zeros_like(x), x).tobytes()


def lax_scan(
    step: StepFunction[Carry, Output], carry: Carry, count: Numeric, max_count: int, **hints: bool
) -> tuple[Carry, Output]:
    """`dispatch.scan` in its most obvious form, which takes every step and discards the late."""

    def body(old: Carry, i: Array) -> tuple[Carry, Output]:
        new, outputs = step(old, i)
        idle = old, jax.tree.map(jnp.zeros_like, outputs)
        return jax.tree.map(functools.partial(jnp.where, i < count), (new, outputs), idle)

    return jax.lax.scan(body, carry, jnp.arange(max_count, dtype=jnp.int32))


def _in_loops(step: GeneratedStep, program: Program) -> _Pair:
    """The step in one loop, or in an inner and an outer one."""

    def one_step(carry: PyTree, i: Array) -> tuple[PyTree, Array]:
        arrays, checksum, counter = carry
        # A division that follows from a counter alone, which the fast loop computes ahead.
        checksum += (1000 / (counter + 0.5)).astype(jnp.int32)
        arrays, checksum = step.apply(arrays, checksum, i)
        return (arrays, checksum, counter + 1), checksum

    def run(scan: Callable[..., PyTree], seed: Array) -> PyTree:
        def one_round(carry: PyTree, number: Numeric) -> PyTree:
            count = (seed if program.uneven else program.seed) + number
            return scan(one_step, carry, count % (_MAX_STEPS + 1), _MAX_STEPS, brief=program.brief)

        start = step.arrays, seed, jnp.int32(0)
        if program.form == "one loop":
            return one_round(start, _MAX_STEPS if program.seed % 7 == 0 else 0)
        uneven_rounds = program.uneven and program.seed % 2
        rounds = 1 + seed % _MAX_ROUNDS if uneven_rounds else _MAX_ROUNDS - 1
        return scan(one_round, start, rounds, _MAX_ROUNDS, large_steps=True)

    return _Pair(functools.partial(run, dispatch.scan), functools.partial(run, lax_scan))


def _as_learner(step: GeneratedStep, program: Program) -> _Pair:
    """The step as the update of a learner that `train` runs, on a ring of states."""
    steps, states = 20 if program.brief else BLOCK_SIZE + 5, 5
    ring = sj.process(
        init=lambda key: 0,
        step=lambda key, state, action: ((state + 1) % states, 0.0, 1.0),
        num_actions=1,
        num_states=states,
    )

    class Generated(sj.Learner):
        def __init__(self, seed: Array) -> None:
            self.seed = seed

        def init(self, key: PRNGKey, process: sj.Process) -> PyTree:
            return step.arrays, self.seed

        def act(self, state: PyTree, observation: sj.Observation, key: PRNGKey) -> PyTree:
            return 0

        def update(self, state: PyTree, transition: sj.Transition) -> PyTree:
            arrays, checksum = state
            return step.apply(arrays, checksum, not_none(transition.observation.state))

        def policy(self, state: PyTree, process: sj.Process) -> Callable[[sj.Observation], PyTree]:
            return lambda observation: 0

    def ours(seed: Array) -> PyTree:
        return sj.train(jax.random.key(0), ring, Generated(seed), steps=steps).state.learner

    def reference(seed: Array) -> PyTree:
        visited = jnp.arange(steps) % states
        start: PyTree = step.arrays, seed
        last, _ = jax.lax.scan(lambda x, i: (step.apply(x[0], x[1], i), None), start, visited)
        return last

    return _Pair(ours, reference)


def _as_process(step: GeneratedStep, program: Program) -> _Pair:
    """The step as that of a process that `evaluate` runs, with the checksum as its reward."""

    def advance(key: PRNGKey | None, state: PyTree, *unused: Array) -> tuple[PyTree, Array, float]:
        arrays, checksum, i = state
        arrays, checksum = step.apply(arrays, checksum, i)
        return (arrays, checksum, (i + 1) % 7), checksum.astype(float), 1.0

    def start(key: PRNGKey | None, seed: Array) -> PyTree:
        return step.arrays, seed, jnp.int32(0)

    def ours(seed: Array) -> Array:
        process = sj.process(init=start, step=advance, num_actions=1, params=seed % 2)
        return sj.evaluate(jax.random.key(0), process, lambda state: 0, steps=1).rewards[-1]

    def reference(seed: Array) -> Array:
        first = start(None, seed % 2)
        _, rewards = jax.lax.scan(lambda x, _: advance(None, x)[:2], first, length=2 * BLOCK_SIZE)
        return rewards[BLOCK_SIZE:].sum()  # the first block is the warm-up

    return _Pair(ours, reference)


def main(first_seed: int, last_seed: int) -> int:
    sj.configure_cpu(devices=1)
    gc.set_threshold(100_000, 50, 50)  # tracing makes much short-lived garbage
    jax.config.update("jax_include_full_tracebacks_in_locations", False)
    verdicts = collections.Counter[str]()
    for program in map(generate_program, range(first_seed, last_seed + 1)):
        try:
            verdict: str = compare(program)
        except Exception as error:
            verdict = f"raises {type(error).__name__}"
        verdicts[verdict] += 1
        if verdict != "same":
            print(program, verdict, flush=True)
        if program.seed % 100 == 0 or program.seed == last_seed:
            jax.clear_caches()
            print(f"JAX {jax.__version__}, up to {program.seed}: {dict(verdicts)}", flush=True)
    return int(bool(verdicts.keys() - {"same", "XLA's fault"}))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
