"""The compiled programs of a sweep: start a chunk of runs, train them further, and evaluate them.

Each program says what happens to one run, and `_map_runs` applies it to a chunk. Every device loops
over its own share of the runs, so devices never communicate. The length of that loop is traced. So
a chunk that is not full wastes nothing, and every run goes through the same machine code, which
makes its result the same however the runs are divided.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec

from smdp_jax.api.train import TrainingPair, prepare_training
from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.pytrees import pytree, select, static
from smdp_jax.base.types import Array, PRNGKey, PyTree, SomeArray
from smdp_jax.core.domain import Domain
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.loops.indexing import row_at, with_row
from smdp_jax.sweeps.device_layout import RUNS_AXIS, DeviceLayout
from smdp_jax.sweeps.kept_policies import Kept, policy_and_critic
from smdp_jax.sweeps.objective_values import sample_objective
from smdp_jax.sweeps.run_lengths import EvaluationSpec
from smdp_jax.sweeps.run_metrics import RunSample
from smdp_jax.training.episodes import episode_keys, run_drawn_episode
from smdp_jax.training.evaluate import evaluate_policy
from smdp_jax.training.train import (
    CURVE_POINTS,
    TrainingProgress,
    TrainingSchedule,
    advance_run,
    finish_run,
    learned_policy,
    start_run,
)

T = TypeVar("T")
Shared = TypeVar("Shared")
State = TypeVar("State")


@pytree
class Variants(Generic[T]):
    """Pytrees of one structure, from which a traced index picks one.

    Only the leaves in which they differ are stacked. So a large model is held once, however many
    values a grid gives to one of its numbers.
    """

    leaves: list[SomeArray]
    is_stacked: tuple[bool, ...] = static()
    structure: jax.tree_util.PyTreeDef = static()

    @staticmethod
    def stack(trees: Sequence[T]) -> "Variants[T]":
        """Return the variants that these trees are, in their order."""
        leaves, is_stacked = [], []
        for first, *others in zip(*map(jax.tree.leaves, trees), strict=True):
            differs = any(leaf is not first and not np.array_equal(leaf, first) for leaf in others)
            leaves.append(np.stack([first, *others]) if differs else first)
            is_stacked.append(differs)
        return Variants(leaves, tuple(is_stacked), jax.tree.structure(trees[0]))

    def at(self, index: SomeArray | int) -> T:
        """Return one of the trees."""
        leaves = [
            row_at(leaf, index) if is_stacked else leaf
            for leaf, is_stacked in zip(self.leaves, self.is_stacked, strict=True)
        ]
        return jax.tree.unflatten(self.structure, leaves)


class RunId(NamedTuple):
    """What sets one run apart from the others. A chunk's has a leading axis of slots."""

    seed: SomeArray  # [] uint32
    learner_index: SomeArray  # [] int32
    problem_index: SomeArray  # [] int32

    @property
    def key(self) -> PRNGKey:
        """The key from which the run trains."""
        return jax.random.key(self.seed)


class SweepInputs(NamedTuple):
    """What all the runs of a sweep share. Every device has a copy."""

    learners: Variants[Learner]
    problems: Variants[Process | Domain]
    schedule: TrainingSchedule

    def training_pair(self, run: RunId) -> TrainingPair:
        """Return the process and the learner of one run."""
        problem = self.problems.at(run.problem_index)
        return prepare_training(problem, self.learners.at(run.learner_index))


class Slots(NamedTuple):
    """The runs of a chunk. Each device has one stretch of the slots, filled from its start."""

    runs: RunId  # each [slots]
    filled: SomeArray  # [devices] how many of its slots hold a run


class RunMeasurement(NamedTuple):
    """What `evaluate_runs` gives for one run."""

    curves: dict[str, SomeArray]  # each [CURVE_POINTS], by the name under which it is stored
    diverged: SomeArray  # [] bool
    sample: RunSample


@functools.partial(jax.jit, static_argnames="layout")
def start_runs(layout: DeviceLayout, inputs: SweepInputs, slots: Slots) -> TrainingProgress:
    """Return each run before its first round."""

    def start(inputs: SweepInputs, run: RunId, _: None) -> TrainingProgress:
        process, learner = inputs.training_pair(run)
        return start_run(run.key, process, learner)

    return _map_runs(layout, start, inputs, slots, None)


@functools.partial(jax.jit, static_argnames="layout")
def advance_runs(
    layout: DeviceLayout,
    inputs: SweepInputs,
    slots: Slots,
    progress: TrainingProgress,
    start: Array,
    stop: Array,
) -> TrainingProgress:
    """Train the runs that stand at round `start` until round `stop`, and leave the others."""

    def advance(
        shared: tuple[SweepInputs, Array, Array], run: RunId, progress: TrainingProgress
    ) -> TrainingProgress:
        inputs, start, stop = shared
        process, learner = inputs.training_pair(run)
        advanced = advance_run(run.key, process, learner, inputs.schedule, progress, start, stop)
        return select(progress.rounds_done == start, advanced, progress)

    return _map_runs(layout, advance, (inputs, start, stop), slots, progress)


class _EvaluationNoise(NamedTuple):
    """The random numbers of an evaluation, which every run meets."""

    key: PRNGKey
    # Where a block is an episode: the keys of one batch of episodes and, if all runs have the same
    # process, their noise, drawn once for them all.
    episode_keys: PRNGKey | None = None
    blocks: PyTree = None


@functools.partial(jax.jit, static_argnames=("layout", "spec"))
def evaluate_runs(
    layout: DeviceLayout,
    spec: EvaluationSpec,
    inputs: SweepInputs,
    slots: Slots,
    progress: TrainingProgress,
    key: PRNGKey,
    first_episode: Array,
) -> RunMeasurement:
    """Run each run's policy on the noise that `evaluate` draws from `key`.

    Where a block is an episode, this runs one batch: the `spec.episodes` from `first_episode` on.
    Any other process gets its whole evaluation.
    """
    noise = _EvaluationNoise(key)
    first_process, _ = prepare_training(inputs.problems.at(0), inputs.learners.at(0))
    if first_process.block_is_episode:
        keys = episode_keys(key, first_episode + jnp.arange(not_none(spec.episodes)))
        processes_differ = any(inputs.problems.is_stacked)
        blocks = None if processes_differ else jax.vmap(first_process.draw)(keys)
        noise = _EvaluationNoise(key, keys, blocks)
    evaluate = functools.partial(_evaluate_run, spec)
    return _map_runs(layout, evaluate, (inputs, noise), slots, progress)


def _evaluate_run(
    spec: EvaluationSpec,
    shared: tuple[SweepInputs, _EvaluationNoise],
    run_id: RunId,
    progress: TrainingProgress,
) -> RunMeasurement:
    inputs, noise = shared
    process, learner = inputs.training_pair(run_id)
    run = finish_run(run_id.key, process, learner, progress, CURVE_POINTS)
    policy = learned_policy(process, learner, progress.state.learner)
    process = process.original()
    if process.block_is_episode and noise.blocks is None:
        noise = noise._replace(blocks=jax.vmap(process.draw)(not_none(noise.episode_keys)))

    simulate = functools.partial(_sample_policy, policy=policy, spec=spec, noise=noise)
    sample = simulate(process)
    if spec.with_objective:
        as_given = inputs.learners.at(run_id.learner_index)  # before any domain adapted it
        sample = sample._replace(objective=sample_objective(process, as_given, sample, simulate))

    curves = {"curve_steps": run.curve.steps, "curve_gain": run.curve.gain}
    if process.ends:
        curves["curve_returns"] = not_none(run.returns)
    sample = sample._replace(overflowed=sample.overflowed | run.overflowed)
    return RunMeasurement(curves, run.diverged, sample)


def _sample_policy(
    process: Process, *, policy: Policy, spec: EvaluationSpec, noise: _EvaluationNoise
) -> RunSample:
    if process.block_is_episode:
        run_episode = functools.partial(run_drawn_episode, process, policy)
        episodes = jax.vmap(run_episode)(not_none(noise.episode_keys), noise.blocks)
        entries = {name: x.reshape(len(x), -1) for name, x in episodes.statistics.items()}
        return RunSample(
            rewards=episodes.totals.reward,
            times=episodes.totals.time,
            statistics={name: values.mean(axis=1) for name, values in entries.items()},
            overflowed=episodes.overflowed.any(),
            statistic_sizes={name: jnp.int32(values.shape[1]) for name, values in entries.items()},
        )
    evaluation = evaluate_policy(noise.key, process, policy, spec.episodes, spec.steps)
    return RunSample(
        rewards=evaluation.rewards,
        times=evaluation.times,
        statistics={"unfinished": jnp.reshape(evaluation.unfinished, 1)} if process.ends else {},
        overflowed=evaluation.overflowed,
    )


@functools.partial(jax.jit, static_argnames="layout")
def policies_and_critics(
    layout: DeviceLayout, inputs: SweepInputs, slots: Slots, progress: TrainingProgress
) -> Kept:
    """Return the policy and the critic of each run."""

    def keep(inputs: SweepInputs, run: RunId, progress: TrainingProgress) -> Kept:
        process, learner = inputs.training_pair(run)
        return policy_and_critic(run.key, process, learner, progress)

    return _map_runs(layout, keep, inputs, slots, progress)


def _map_runs(
    layout: DeviceLayout,
    function: Callable[[Shared, RunId, State], T],
    shared: Shared,
    slots: Slots,
    states: State,
) -> T:
    """Apply `function(shared, run, state)` to each run of a chunk.

    Args:
        layout: The devices, and how many runs go side by side on each.
        function: What to do for one run.
        shared: What every run is given.
        slots: The runs.
        states: A pytree whose leaves are [slots, ...].

    Returns:
        The results, with a leading axis of slots. Groups of slots that hold no run have zeros.
    """
    lanes = layout.lanes
    group_shape = () if lanes == 1 else (lanes,)

    def on_one_device(shared: Shared, slots: Slots, states: State) -> T:
        slot_count = len(slots.runs.seed)
        group_count = slot_count // lanes
        grouped = jax.tree.map(
            lambda leaf: leaf.reshape(group_count, *group_shape, *leaf.shape[1:]),
            (slots.runs, states),
        )
        for_run = functools.partial(function, shared)

        @jax.jit  # so that finding its shapes does not trace it a second time
        def for_group(index: Array) -> T:
            runs, states = jax.tree.map(lambda leaf: row_at(leaf, index), grouped)
            return for_run(runs, states) if lanes == 1 else jax.vmap(for_run)(runs, states)

        def fill_in(index: Array, results: T) -> T:
            return jax.tree.map(
                lambda rows, row: with_row(rows, index, row), results, for_group(index)
            )

        zeros = jax.tree.map(
            lambda leaf: jnp.zeros((group_count, *leaf.shape), leaf.dtype),
            jax.eval_shape(for_group, jnp.int32(0)),
        )
        filled_groups = -(-slots.filled[0] // lanes)
        results = jax.lax.fori_loop(jnp.int32(0), filled_groups, fill_in, zeros)
        return jax.tree.map(
            lambda leaf: leaf.reshape(slot_count, *leaf.shape[1 + len(group_shape) :]), results
        )

    replicated, sharded = PartitionSpec(), PartitionSpec(RUNS_AXIS)
    on_every_device = jax.shard_map(
        on_one_device,
        mesh=layout.mesh,
        in_specs=(replicated, sharded, sharded),
        out_specs=sharded,
        check_vma=False,
    )
    return on_every_device(shared, slots, states)
