"""Looking into the events that an evaluation was too short to meet.

No statistic of a run can show what never happened in it. But a process that lists its events says
what could have. Those that are too improbable for the run are examined in two ways: for a reward so
large that it matters all the same, and by starting a short chain from where they lead, to see
whether it soon earns what the others do.
"""

import functools

import jax
import numpy as np

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.base.pytrees import flatten_to_vector
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Alternatives, Process
from smdp_jax.loops import plain_loop
from smdp_jax.training.chains import run_blocks
from smdp_jax.training.diagnostics import describe_steps
from smdp_jax.training.evaluation import Evaluation

_EXPECTED_IF_RARE = 5  # times in the whole evaluation, at most
_ADVISED_PER_CHAIN = 10
_PROBES = 8
# A probe is far from the others if its gain lies this many times further out than any segment's.
_FAR = 2
_NEGLIGIBLE = 1e-3  # of the gain


def doubt_of_rare_events(
    key: PRNGKey, process: Process, policy: Policy, states: PyTree, evaluation: Evaluation
) -> str | None:
    """Say why an evaluation may miss something, given the [N] states in which its chains ended."""
    if type(process).alternatives is Process.alternatives:
        return None
    listed, numbers = jax.device_get(_alternatives(key, process, policy, states))
    if listed is None:
        return None
    segments = jax.device_get(not_none(evaluation.segments))
    probabilities, steps = np.asarray(listed.probabilities, float), float(segments.steps.sum())
    expected = probabilities * steps * len(probabilities)
    is_rare = (expected > 0) & (expected < _EXPECTED_IF_RARE)
    gain, negligible = float(evaluation.gain), _NEGLIGIBLE * abs(float(evaluation.gain))

    def describe(probability: float, effect: str) -> str:
        advice = describe_steps(_ADVISED_PER_CHAIN / probability)
        return (
            f"an event of probability {probability:.1g} a step is too rare for this evaluation, "
            f"and {effect}: use evaluate_exact, or give {advice}"
        )

    step_time = segments.times.mean(axis=0).sum() / steps
    missed = np.where(is_rare, probabilities * listed.lump_sums, 0) / step_time
    if abs(missed.sum(axis=1).mean()) > evaluation.gain_stderr + negligible:
        largest = np.abs(missed).argmax()
        return describe(probabilities.flat[largest], f"pays {listed.lump_sums.flat[largest]:.4g}")

    leaving = np.flatnonzero(is_rare & _is_outside(numbers, expected >= _EXPECTED_IF_RARE))
    if not leaving.size:
        return None
    # The likeliest of each kind of event comes first.
    leaving = leaving[np.argsort(-probabilities.flat[leaving], kind="stable")]
    _, firsts = np.unique(leaving % probabilities.shape[1], return_index=True)
    probed = np.resize(np.append(leaving[np.sort(firsts)], leaving), _PROBES)
    position = np.unravel_index(probed, probabilities.shape)
    origins = jax.tree.map(lambda leaf: leaf[position], listed.states)
    blocks = int(segments.steps.max()) // process.block_size
    gains = np.asarray(_gains_from(key, process, policy, origins, blocks))
    with np.errstate(all="ignore"):  # a segment may take no time
        usual = np.nanmax(np.abs(segments.rewards / segments.times - gain))
    is_far = np.abs(gains - gain) > _FAR * usual + negligible
    if not is_far.any():
        return None
    effect = f"leads to states in which the gain stays near {gains[is_far.argmax()]:.4g}"
    return describe(probabilities.flat[probed[is_far.argmax()]], effect)


def _is_outside(numbers: FloatArray, is_common: BoolArray) -> BoolArray:
    """[N, E] whether a next state has a number beyond those that common events lead to."""
    common = numbers[is_common]
    low, high = common.min(axis=0, initial=np.inf), common.max(axis=0, initial=-np.inf)
    return ((numbers < low) | (numbers > high)).any(axis=-1)


@jax.jit
def _alternatives(
    key: PRNGKey, process: Process, policy: Policy, states: PyTree
) -> tuple[Alternatives | None, Array | None]:
    """[N, E] what could follow each state under the policy, and the next states' numbers."""

    def of_state(state: PyTree) -> tuple[Alternatives | None, Array | None]:
        action = policy.draw(policy.start(), process.observe(state), key).action
        listed = process.alternatives(state, action)
        return listed, None if listed is None else jax.vmap(flatten_to_vector)(listed.states)

    return jax.vmap(of_state)(states)


@functools.partial(jax.jit, static_argnames="blocks")
def _gains_from(
    key: PRNGKey, process: Process, policy: Policy, states: PyTree, blocks: int
) -> Array:
    """The gain over so many blocks, in a chain from each state that has first run for as many."""

    def gain_from(key: PRNGKey, state: PyTree) -> Array:
        _, (totals, _) = run_blocks(process, policy, 2 * blocks, key, state)
        return totals.reward[blocks:].sum() / totals.time[blocks:].sum()

    return plain_loop.map_batched(gain_from, jax.random.split(key, _PROBES), states)
