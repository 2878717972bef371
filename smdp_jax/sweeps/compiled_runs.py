"""The compiled work on a chunk of runs: start them, train them further, and evaluate them.

Each device loops over its own share, so devices never communicate. The loop's length is traced:
a chunk that is not full wastes nothing, and every run goes through the same machine code.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from smdp_jax.api import prepare_training
from smdp_jax.base.pytrees import pytree, select, static
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import fold_in_each
from smdp_jax.loops.indexing import row_at, with_row
from smdp_jax.sweeps.objective_values import ObjectiveSample, sample_objective
from smdp_jax.training.evaluate import DRAWS, evaluate_policy
from smdp_jax.training.rollout import follow_policy
from smdp_jax.training.train import (
    CURVE_POINTS,
    TrainingProgress,
    TrainingSchedule,
    advance_run,
    finish_run,
    learned_policy,
    start_run,
)

AXIS = "runs"


@pytree
class Variants:
    """Pytrees of one structure. Only the leaves in which they differ are stacked."""

    leaves: list[Any]
    stacked: tuple[bool, ...] = static()
    structure: Any = static()

    @staticmethod
    def of(trees: Sequence[Any]) -> "Variants":
        columns = list(zip(*map(jax.tree.leaves, trees), strict=True))
        stacked = tuple(
            any(leaf is not first and not np.array_equal(leaf, first) for leaf in others)
            for first, *others in columns
        )
        leaves = [np.stack(c) if s else c[0] for c, s in zip(columns, stacked, strict=True)]
        return Variants(leaves, stacked, jax.tree.structure(trees[0]))

    def at(self, i: Any) -> Any:
        pairs = zip(self.leaves, self.stacked, strict=True)
        return self.structure.unflatten([row_at(x, i) if stacked else x for x, stacked in pairs])


class Family(NamedTuple):
    """What all runs of a sweep share."""

    learners: Variants
    processes: Variants
    plan: TrainingSchedule

    def member(self, pair: Any) -> tuple[Process, Any]:
        return prepare_training(self.processes.at(pair[1]), self.learners.at(pair[0]))


class Slots(NamedTuple):
    """The runs of a chunk, with each device's share in one stretch."""

    seeds: Any  # [slots] uint32
    pairs: Any  # [slots, 2] the learner and the process
    filled: Any  # [devices] how many slots


class DeviceLayout(NamedTuple):
    mesh: Mesh
    lanes: int  # runs that share one `vmap`; at 1 there is none


class EvaluationSpec(NamedTuple):
    """How runs are measured."""

    episodes: int | None  # flights or episodes, where the process has them
    steps: int | None  # as `evaluate` takes them
    scored: bool  # by the learner's own objective too


class Milestones(NamedTuple):
    """When and how briefly runs are measured during training."""

    rounds: list[int]
    trial: EvaluationSpec


class RunSample(NamedTuple):
    """What `measure_runs` finds of one run, over N flights, episodes or chains."""

    rewards: Any  # [N]
    times: Any  # [N]
    statistics: dict[str, Any]  # each [N], averaged over legs
    overflowed: Any  # [] bool
    scores: ObjectiveSample | None = None


@functools.partial(jax.jit, static_argnums=0)
def start_runs(layout: DeviceLayout, family: Family, slots: Slots) -> TrainingProgress:
    def one(family: Family, seed: Any, pair: Any, _: None) -> TrainingProgress:
        return start_run(jax.random.key(seed), *family.member(pair))

    return _each_run(layout, one, family, slots, None)


@functools.partial(jax.jit, static_argnums=0)
def advance_runs(
    layout: DeviceLayout,
    family: Family,
    slots: Slots,
    progress: TrainingProgress,
    done: Any,
    until: Any,
) -> TrainingProgress:
    """Take the runs that have `done` rounds behind them on to `until`."""

    def one(shared: Any, seed: Any, pair: Any, progress: TrainingProgress) -> TrainingProgress:
        family, done, until = shared
        run = jax.random.key(seed), *family.member(pair), family.plan, progress
        return select(progress.done == done, advance_run(*run, done, until), progress)

    return _each_run(layout, one, (family, done, until), slots, progress)


@functools.partial(jax.jit, static_argnums=(0, 1))
def measure_runs(
    layout: DeviceLayout,
    trial: EvaluationSpec,
    family: Family,
    slots: Slots,
    progress: TrainingProgress,
    key: Any,
    skip: Any,
) -> tuple[Any, Any, RunSample]:
    """Each run's curves, whether it diverged, and its policy's `Sample` on the draws of `evaluate`.

    Flights count from number `skip` on.
    """
    first, _ = family.member((0, 0))
    keys = noise = None
    if first.block_is_episode:
        keys = fold_in_each(jax.random.fold_in(key, DRAWS), skip + jnp.arange(trial.episodes or 0))
        if not any(family.processes.stacked):
            noise = jax.vmap(first.draw)(keys)

    def one(shared: Any, seed: Any, pair: Any, progress: TrainingProgress) -> Any:
        family, key, keys, noise = shared
        process, learner = family.member(pair)
        run = finish_run(jax.random.key(seed), process, learner, progress, CURVE_POINTS)
        policy = learned_policy(process, learner, progress.state.learner)
        if process.block_is_episode and noise is None:
            noise = jax.vmap(process.draw)(keys)

        def simulate(process: Process) -> RunSample:
            if process.block_is_episode:
                return _flights(process, policy, keys, noise)
            found = evaluate_policy(key, process, policy, trial.episodes, trial.steps)
            statistics = {"unfinished": jnp.reshape(found.unfinished, 1)} if process.ends else {}
            return RunSample(found.rewards, found.times, statistics, found.overflowed)

        sample = simulate(process)
        if trial.scored:
            asked = family.learners.at(pair[0])
            sample = sample._replace(scores=sample_objective(process, asked, sample, simulate))
        curves = {"curve_steps": run.curve.steps, "curve_gain": run.curve.gain}
        curves |= {"curve_returns": run.returns} if process.ends else {}
        return curves, run.diverged, sample._replace(overflowed=sample.overflowed | run.overflowed)

    return _each_run(layout, one, (family, key, keys, noise), slots, progress)


@functools.partial(jax.jit, static_argnums=0)
def learned_by_runs(
    layout: DeviceLayout, family: Family, slots: Slots, progress: TrainingProgress
) -> Any:
    def one(family: Family, seed: Any, pair: Any, progress: TrainingProgress) -> Any:
        return learned(jax.random.key(seed), *family.member(pair), progress)

    return _each_run(layout, one, family, slots, progress)


def learned(
    key: jax.Array, process: Process, learner: Any, progress: TrainingProgress
) -> dict[str, Any]:
    run = finish_run(key, process, learner, progress, CURVE_POINTS)
    return {"policy": run.policy, "critic": run.critic}


def _flights(process: Process, policy: Policy, keys: Any, noise: Any) -> RunSample:
    def one(key: jax.Array, noise: Any) -> Any:
        block = follow_policy(process, policy, process.initial(key), noise)
        return block.totals.reward, block.totals.time, block.statistics

    rewards, times, statistics = jax.vmap(one)(keys, noise)
    means = {name: x.reshape(len(x), -1).mean(axis=1) for name, x in statistics.items()}
    return RunSample(rewards, times, means, jax.vmap(process.overflowed)(noise).any())


def _each_run(
    layout: DeviceLayout, function: Callable[..., Any], shared: Any, slots: Slots, states: Any
) -> Any:
    """`function(shared, seed, pair, state)` for each filled slot, and zeros for the others."""
    lanes = () if layout.lanes == 1 else (layout.lanes,)

    def on_device(shared: Any, slots: Slots, states: Any) -> Any:
        count = len(slots.seeds)
        inputs = jax.tree.map(
            lambda x: x.reshape(count // layout.lanes, *lanes, *x.shape[1:]),
            (slots.seeds, slots.pairs, states),
        )
        single = functools.partial(function, shared)

        @jax.jit  # so that finding its shapes does not trace it twice
        def group(i: jax.Array) -> Any:
            rows = jax.tree.map(lambda x: row_at(x, i), inputs)
            return jax.vmap(single)(*rows) if lanes else single(*rows)

        def fill(i: jax.Array, outputs: Any) -> Any:
            return jax.tree.map(lambda whole, new: with_row(whole, i, new), outputs, group(i))

        empty = jax.tree.map(
            lambda x: jnp.zeros((count // layout.lanes, *x.shape), x.dtype),
            jax.eval_shape(group, jnp.int32(0)),
        )
        groups = -(-slots.filled[0] // layout.lanes)
        outputs = jax.lax.fori_loop(jnp.int32(0), groups, fill, empty)
        return jax.tree.map(lambda x: x.reshape(count, *x.shape[1 + len(lanes) :]), outputs)

    whole, split = PartitionSpec(), PartitionSpec(AXIS)
    sharded = jax.shard_map(
        on_device,
        mesh=layout.mesh,
        in_specs=(whole, split, split),
        out_specs=split,
        check_vma=False,
    )
    return sharded(shared, slots, states)
