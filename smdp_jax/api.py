"""`train` and `evaluate` as users call them: on a process, or on a scenario."""

from collections.abc import Callable
from typing import Any

import jax

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import as_pytree, is_traced, pytree
from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.exact.from_events import indexed_for_policy, with_state_index
from smdp_jax.learners.recipes import Recipe
from smdp_jax.processes.user_policies import as_policy
from smdp_jax.revenue.learning.feature_view import FeatureView
from smdp_jax.revenue.learning.flight_learners import (
    adapt_learner_to_flights,
    default_flight_steps,
    make_training_process,
)
from smdp_jax.revenue.scenario.scenario import Scenario, refuse_segments
from smdp_jax.revenue.simulation.choice_simulator import prepare_simulation
from smdp_jax.revenue.simulation.simulator import make_simulator
from smdp_jax.training import evaluate as evaluation
from smdp_jax.training import train as training
from smdp_jax.training.risk import Risk, compute_risk
from smdp_jax.training.run import Run, TrainState
from smdp_jax.training.score_function import with_score_function_gradients
from smdp_jax.training.taint_analysis import check_for_hidden_draws


@pytree
class Evaluation(evaluation.Evaluation):
    """What `evaluate` returns."""

    def risk(self, target: Any = None, tail: float = 0.05) -> Risk:
        """The spread and the worst `tail` of an episode's return, with 95% intervals."""
        denied = self.statistics.get("denied")
        bumped = None if denied is None else self._wide(denied).sum(-1) > 0
        return compute_risk(self._wide(self.rewards), bumped, target, tail)


def train(
    key: jax.Array,
    process: Process | Scenario,
    learner: Learner,
    *,
    steps: int | None = None,
    flights: int | None = None,
    state: TrainState | None = None,
    on_progress: Callable[[float], None] | None = None,
    eval_every: int | None = None,
) -> Run:
    """Train a learner. This is a pure function, which works under `jit`, `vmap`, `grad` and `jvp`.

    Args:
        key: The run's random numbers depend on this alone.
        process: A finite model, a scenario, or a process of your own.
        learner: From `sm_dcac`, `sm_disc`, `sm_ac2`, `neural_ac` or `hdp`, or your own.
        steps: How many transitions to learn from. The default follows the learner and the process.
            A scenario takes whole flights, and a learner of batches whole batches.
        flights: For a scenario, how many departures to learn from, in place of `steps`.
        state: An earlier run's `state`, to go on from under this learner's settings.
        on_progress: Called now and then with the share that is done, unless under a transform.
        eval_every: The steps after which the policy is measured each time, for `evaluations`.

    Raises:
        RunError: If the run diverges. Under a transform, call `check()` on the result instead.
    """
    process = index_states_for(learner, process)
    plan, pair = (
        training_schedule(process, learner, steps, flights),
        prepare_training(process, learner),
    )
    eval_every = None if eval_every is None else check_count("eval_every", eval_every)
    run = training.run_training(key, *pair, plan, state, on_progress, eval_every)
    if is_traced(run) and not pair[0].block_is_episode:
        check_for_hidden_draws(pair[0], learner=None if isinstance(learner, Recipe) else pair[1])
    return run


def evaluate(
    key: jax.Array,
    process: Process | Scenario,
    policy: Any,
    *,
    flights: int | None = None,
    steps: int | None = None,
    episodes: int | None = None,
) -> Evaluation:
    """Run a policy without exploration. This works under `jit`, `vmap` and `grad`.

    One key gives every policy the same requests, and none of those that `train` draws from it.

    Args:
        policy: A `Policy`, a loaded policy file, a table by state, or a function of the state.
            Those last two give an action, or each action's chance. A function may also take a key
            first, and draw for itself. On a scenario it is given an `Observation`.
        flights: For a scenario, how many departures. By default 10,000.
        steps: For a process that never ends, about how many transitions. By default a million,
            spread over 32 chains that each warm up for a further tenth. For one that ends, about
            how many steps an episode may take before it is given up on. By default 10,000.
        episodes: For a process that ends, how many. By default 4,000.
    """
    policy = getattr(policy, "policy", policy)
    if isinstance(process, Scenario):
        if callable(policy) and not isinstance(policy, Policy):
            refuse_segments(process, "a policy that is a function", "plan or train one")
            process = make_simulator(process, FeatureView(process))
        else:
            process, policy = prepare_simulation(process, policy)
    _check_process(process)
    if (steps if process.block_is_episode else flights) is not None:
        raise InputError("give flights for a scenario, and steps or episodes for any other process")
    if flights is not None:
        episodes = check_count("flights", flights, most=evaluation.MAX_EPISODES)
    process = indexed_for_policy(process, policy)
    policy = as_policy(process, policy)
    if (
        not process.block_is_episode
        and check_for_hidden_draws(process, policy)
        and _has_chances(process, policy)
    ):
        process = with_score_function_gradients(
            key, process, policy, 1_000_000 if process.ends else steps or 1_000_000
        )
    return Evaluation(**vars(evaluation.evaluate_policy(key, process, policy, episodes, steps)))


def index_states_for(learner: Any, process: Any) -> Any:
    """A process of events gets a row for each state that it can reach, if a table needs them."""
    unlisted = isinstance(process, Process) and process.lists_events and not process.num_states
    tabular = isinstance(learner, Learner) and learner.tabular
    return (
        with_state_index(process)
        if unlisted and tabular and not isinstance(process.actions, BoxSpace)
        else process
    )


def prepare_training(process: Process | Scenario, learner: Learner) -> tuple[Process, Learner]:
    """The process as this learner sees it, and the learner as it runs there."""
    if not isinstance(learner, Learner):
        raise InputError(f"expected a Learner such as sm_dcac(), not {type(learner).__name__}")
    if isinstance(process, Scenario):
        process = make_training_process(learner, process)
    _check_process(process)
    return process, as_pytree(
        adapt_learner_to_flights(learner, process) if process.block_is_episode else learner
    )


def training_schedule(
    process: Process | Scenario, learner: Learner, steps: Any, flights: Any
) -> training.TrainingSchedule:
    """The rounds that make up a number of steps or flights, or else the default length."""
    process, rule = prepare_training(process, learner)
    if flights is not None:
        if steps is not None or not process.block_is_episode:
            raise InputError("flights is for scenarios, in place of steps: give one of them")
        flights = check_count("flights", flights, most=training.MAX_ROUNDS)
    elif steps is None and process.block_is_episode:
        steps = default_flight_steps(learner, process)
    return training.make_schedule(process, rule, steps, flights)


def _check_process(process: Any) -> None:
    if not isinstance(process, Process):
        raise InputError(f"expected a model, scenario or process, not {type(process).__name__}")


def _has_chances(process: Process, policy: Policy) -> bool:
    """Whether the process or the policy tells the log-probability of what it draws."""
    seen, outcome = process.transition_shapes()
    drawn = jax.eval_shape(lambda seen: policy.draw((), seen, jax.random.key(0))[2], seen)
    return outcome.log_probability is not None or drawn is not None
