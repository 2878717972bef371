"""`evaluate` as users call it."""

import dataclasses

import jax

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import as_pytree
from smdp_jax.base.types import PRNGKey
from smdp_jax.core.domain import Domain
from smdp_jax.core.policy import Policy, PolicyLike, unwrap_policy
from smdp_jax.core.process import Process, check_is_process
from smdp_jax.exact.state_tables import indexed_for_policy
from smdp_jax.processes.clock_process import ClockProcess
from smdp_jax.processes.user_policies import pair_for_simulation
from smdp_jax.training.evaluate import DEFAULT_STEPS, MAX_EPISODES, evaluate_policy
from smdp_jax.training.evaluation import Evaluation
from smdp_jax.training.run import Run
from smdp_jax.training.score_function import first_order_only, with_score_function_gradients
from smdp_jax.training.taint_analysis import check_for_hidden_draws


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
    effect is missing. A second derivative that involves such probabilities is refused.

    A `RuntimeWarning` says when the standard error may be too small, and how many steps to take.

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
            from 16 million. Each chain first warms up for an extra tenth of its length, and gives
            up as much as half of the rest if it has not settled by then. For a process with
            episodes, the approximate number of steps after which an unfinished episode is
            abandoned, by default 10,000.
        episodes: For a process with episodes, the number to simulate. By default 4,000.

    Returns:
        An `Evaluation`. Its `gain` is the reward per unit time, and its `mean` is the mean total
        reward of an episode. Each has a standard error, as have its `averages`.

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
    check_is_process(process)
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
        scored = with_score_function_gradients(key, process, runnable, baseline_steps)
        evaluation = evaluate_policy(key, scored, runnable, episodes, steps)
        return first_order_only(evaluation, process, runnable)
    return evaluate_policy(key, process, runnable, episodes, steps)


def _reports_log_probabilities(process: Process, policy: Policy) -> bool:
    """Whether the process or the policy gives the log-probability of what it draws."""
    observation, outcome = process.transition_shapes()
    of_action = jax.eval_shape(
        lambda observation: policy.draw((), observation, jax.random.key(0)).log_probability,
        observation,
    )
    return outcome.log_probability is not None or of_action is not None
