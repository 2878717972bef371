"""`train` and `evaluate` as users call them: on a process, or on a domain's own problem.

This module joins the layers below it. It asks a `Domain` for its process, lists the states of a
process of events for a table, and then hands plain processes and learners to `training/`.
"""

import dataclasses
from typing import NamedTuple

import jax

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import ProgressCallback
from smdp_jax.base.pytrees import as_pytree, is_traced
from smdp_jax.base.types import PRNGKey
from smdp_jax.core.actions import BoxSpace, require_joint_form
from smdp_jax.core.domain import Domain
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import Policy, PolicyLike, unwrap_policy
from smdp_jax.core.process import Process
from smdp_jax.exact.from_events import indexed_for_policy, with_state_index
from smdp_jax.learners.recipes import Recipe
from smdp_jax.processes.clock_process import ClockProcess
from smdp_jax.processes.user_policies import pair_for_simulation
from smdp_jax.training.evaluate import DEFAULT_STEPS, MAX_EPISODES, Evaluation, evaluate_policy
from smdp_jax.training.run import Run, TrainState
from smdp_jax.training.score_function import with_score_function_gradients
from smdp_jax.training.taint_analysis import check_for_hidden_draws
from smdp_jax.training.train import MAX_ROUNDS, TrainingSchedule, make_schedule, run_training


def train(
    key: PRNGKey,
    process: Process | Domain,
    learner: Learner,
    *,
    steps: int | None = None,
    flights: int | None = None,
    state: TrainState | None = None,
    on_progress: ProgressCallback | None = None,
    eval_every: int | None = None,
) -> Run:
    """Train a learner on a process.

    This is a pure function, and works under `jit`, `vmap`, `grad` and `jvp`. Use `vmap` over keys
    for many seeds. The numbers of the process and the settings of the learner may be traced, while
    `steps`, `flights` and `eval_every` are static.

    Args:
        key: One random key. The run's random numbers depend on it alone.
        process: A finite model, a process of your own, or a `Domain` such as a scenario.
        learner: A learner from `sm_dcac`, `sm_disc`, `sm_ac2`, `neural_ac` or `hdp`, or your own
            `Learner`.
        steps: The number of transitions to learn from. The default is usually 1 million or more,
            and each learner's entry gives its own. For a `Learner` of your own it is 1 million. On
            a scenario the number is rounded up to whole flights. A learner that takes batches
            rounds it down to whole batches, but takes at least one.
        flights: For a scenario, the number of departures to learn from, in place of `steps`. By
            default a tabular learner gets 3 to 30 million steps, `neural_ac` 1 to 12 million, and
            the paper's presets 1,000 flights.
        state: The `state` of an earlier run, from which to continue under this learner's settings.
        on_progress: A function that is called from time to time with the fraction of training that
            is done. It is not called under a JAX transform.
        eval_every: The number of steps between evaluations of the policy during training, which
            become the run's `evaluations`. By default there are none.

    Returns:
        A `Run`, with the learned `policy` and `critic`, the learning `curve` and the `state`.

    Raises:
        InputError: If an argument is wrong, or the learner does not suit the process.
        RunError: If the run diverges, or a step of the process is invalid, for example by taking a
            negative time. Under a transform, call `check()` on the result instead.

    Example:
        The two-state model of Gosavi (2007), for one seed and then for four:

        >>> import jax
        >>> import smdp_jax as sj
        >>> P = [[[0.7, 0.3], [0.4, 0.6]], [[0.9, 0.1], [0.1, 0.9]]]  # [action][from][to]
        >>> R = [[[6, -5], [7, 12]], [[5, 68], [-2, 12]]]
        >>> model, learner = sj.finite_smdp(P, R), sj.sm_ac2(theta=0.15)
        >>> sj.train(jax.random.key(0), model, learner, steps=20_000).policy.tolist()
        [0, 1]
        >>> keys = jax.random.split(jax.random.key(0), 4)
        >>> jax.vmap(lambda key: sj.train(key, model, learner, steps=20_000))(keys).policy.shape
        (4, 2)

    References:
        Gosavi (2007), "Adaptive Critics for Airline Revenue Management".
    """
    problem = index_states_for(learner, process)
    schedule = training_schedule(problem, learner, steps, flights)
    process, rule = prepare_training(problem, learner)
    if eval_every is not None:
        eval_every = check_count("eval_every", eval_every)
    run = run_training(key, process, rule, schedule, state, on_progress, eval_every)
    if is_traced(run) and not process.block_is_episode:
        # The built-in learners are known to pass gradients on, so only a user's is examined.
        check_for_hidden_draws(process, learner=None if isinstance(learner, Recipe) else rule)
    return run


def evaluate(
    key: PRNGKey,
    process: Process | Domain,
    policy: PolicyLike | Run,
    *,
    flights: int | None = None,
    steps: int | None = None,
    episodes: int | None = None,
) -> Evaluation:
    """Estimate what a policy earns, by running it without exploration.

    Policies that are evaluated with the same key get the same random draws (common random numbers).
    These draws are independent of those that `train` makes from that key.

    It works under `jit`, `vmap` and `grad`, where `flights`, `steps` and `episodes` are static. A
    gradient includes the effect of parameters on the probabilities of discrete draws only if the
    process lists its `Events` or gives a `log_probability`. Otherwise a warning says that this
    effect is missing.

    Args:
        key: One random key.
        process: A finite model, a process of your own, or a `Domain` such as a scenario.
        policy: A `Policy`, a result that has one as its `policy`, a loaded policy file, a function
            of the state, or a table by state. A function returns an action, or each action's
            probability. It may also take a random key as its first argument, and draw the action
            itself. On a scenario it is given an `Observation`. A table is [states] actions or
            [states, actions] probabilities.
        flights: For a scenario, the number of departures to simulate. By default 10,000.
        steps: For a process that never ends, the approximate number of transitions to simulate, by
            default a million. They are divided among 32 chains, or 64 from 8 million steps and 128
            from 16 million. Each chain first warms up for an extra tenth of its length. For a
            process with episodes, the approximate number of steps after which an unfinished episode
            is abandoned, by default 10,000.
        episodes: For a process with episodes, the number to simulate. By default 4,000.

    Returns:
        An `Evaluation`. Its `gain` is the reward per unit time, and its `mean` is the mean total
        reward of an episode. Each has a standard error.

    Raises:
        InputError: If the policy or a length does not suit the process.
        RunError: If a step of the process is invalid, or the rewards are not finite. Under a
            transform, call `check()` on the result instead.

    Example:
        >>> import jax
        >>> import smdp_jax as sj
        >>> P = [[[0.7, 0.3], [0.4, 0.6]], [[0.9, 0.1], [0.1, 0.9]]]  # [action][from][to]
        >>> R = [[[6, -5], [7, 12]], [[5, 68], [-2, 12]]]
        >>> result = sj.evaluate(jax.random.key(0), sj.finite_smdp(P, R), [1, 0], steps=100_000)
        >>> bool(abs(result.gain - 11.04) < 4 * result.gain_stderr)  # the exact gain is 11.04
        True

    References:
        Glynn (1990), "Likelihood ratio gradient estimation for stochastic systems".
    """
    given = unwrap_policy(policy)
    if isinstance(process, Domain):
        process, given = as_pytree(process).process_for_policy(given)
    _check_is_process(process)
    if (steps if process.block_is_episode else flights) is not None:
        raise InputError("give flights for a scenario, and steps or episodes for any other process")
    if flights is not None:
        episodes = check_count("flights", flights, most=MAX_EPISODES)
    process, runnable = pair_for_simulation(indexed_for_policy(process, given), given)
    if isinstance(process, ClockProcess):
        process = dataclasses.replace(process, scores_rates=True)
    may_be_differentiated = not process.block_is_episode and check_for_hidden_draws(
        process, runnable
    )
    if may_be_differentiated and _reports_log_probabilities(process, runnable):
        baseline_steps = DEFAULT_STEPS if process.ends else steps or DEFAULT_STEPS
        process = with_score_function_gradients(key, process, runnable, baseline_steps)
    return evaluate_policy(key, process, runnable, episodes, steps)


class TrainingPair(NamedTuple):
    """A process and a learner, ready for `training/`."""

    process: Process  # as the learner sees it
    learner: Learner  # as it runs there, and a pytree


def index_states_for(learner: Learner, problem: Process | Domain) -> Process | Domain:
    """Return the problem as a pytree, with a row for each state if a tabular learner needs them.

    Rows are found for a process of events, by a search on the host. So call this once, before
    anything is traced.
    """
    if isinstance(problem, Domain):
        return as_pytree(problem)
    needs_rows = (
        isinstance(problem, Process)
        and isinstance(learner, Learner)
        and problem.lists_events
        and not problem.num_states
        and learner.tabular
        and not isinstance(problem.actions, BoxSpace)
    )
    if isinstance(problem, Process) and isinstance(learner, Learner) and learner.tabular:
        require_joint_form(problem.actions, "a table")
    return with_state_index(problem) if needs_rows else problem


def prepare_training(problem: Process | Domain, learner: Learner) -> TrainingPair:
    """Return the process and the learner that training runs. This may be traced."""
    if not isinstance(learner, Learner):
        raise InputError(f"expected a Learner such as sm_dcac(), not {type(learner).__name__}")
    if isinstance(problem, Domain):
        process = problem.process_for_learner(learner)
        _check_is_process(process)
        return TrainingPair(process, as_pytree(problem.adapt_learner(learner, process)))
    _check_is_process(problem)
    process, rule = learner.training_forms(problem)
    return TrainingPair(process, as_pytree(rule))


def training_schedule(
    problem: Process | Domain, learner: Learner, steps: int | None, flights: int | None
) -> TrainingSchedule:
    """Return the rounds that make up a number of steps or flights, or else the default length."""
    process, rule = prepare_training(problem, learner)
    if flights is not None:
        if steps is not None or not process.block_is_episode:
            raise InputError("flights is for scenarios, in place of steps: give one of them")
        flights = check_count("flights", flights, most=MAX_ROUNDS)
    elif steps is None and isinstance(problem, Domain):
        steps = problem.default_steps(learner, process)
    return make_schedule(process, rule, steps, flights)


def _check_is_process(process: object) -> None:
    if not isinstance(process, Process):
        raise InputError(f"expected a model, scenario or process, not {type(process).__name__}")


def _reports_log_probabilities(process: Process, policy: Policy) -> bool:
    """Whether the process or the policy gives the log-probability of what it draws."""
    observation, outcome = process.transition_shapes()
    of_action = jax.eval_shape(
        lambda observation: policy.draw((), observation, jax.random.key(0)).log_probability,
        observation,
    )
    return outcome.log_probability is not None or of_action is not None
