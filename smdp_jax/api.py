"""`train` and `evaluate` as users call them: on a process, or on a scenario."""

from collections.abc import Callable
from typing import Any

import jax

from smdp_jax.airline.learning.features import FeatureView
from smdp_jax.airline.learning.learners import default_flight_steps, for_flights, seen_by
from smdp_jax.airline.model.scenario import Scenario, refuse_segments
from smdp_jax.airline.simulation.choice import run_of
from smdp_jax.airline.simulation.risk import Risk, risk_figures
from smdp_jax.airline.simulation.simulator import simulator
from smdp_jax.core.actions import Box
from smdp_jax.core.errors import InputError, check_count
from smdp_jax.core.given_policies import as_policy
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.pytree import as_pytree, is_traced, pytree
from smdp_jax.finite.from_events import for_table, with_rows
from smdp_jax.learners.recipes import Recipe
from smdp_jax.training import evaluate as evaluation
from smdp_jax.training import train as training
from smdp_jax.training.hidden_draws import watch
from smdp_jax.training.run import Run, TrainState
from smdp_jax.training.slopes import scored


@pytree
class Evaluation(evaluation.Evaluation):
    """What `evaluate` returns."""

    def risk(self, target: Any = None, tail: float = 0.05) -> Risk:
        """The spread and the worst `tail` of an episode's return, with 95% intervals."""
        denied = self.statistics.get("denied")
        bumped = None if denied is None else self._wide(denied).sum(-1) > 0
        return risk_figures(self._wide(self.rewards), bumped, target, tail)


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
    process = as_needed_by(learner, process)
    plan, pair = schedule(process, learner, steps, flights), prepare(process, learner)
    eval_every = None if eval_every is None else check_count("eval_every", eval_every)
    run = training.train(key, *pair, plan, state, on_progress, eval_every)
    if is_traced(run) and not pair[0].whole_episodes:
        watch(pair[0], learner=None if isinstance(learner, Recipe) else pair[1])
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
            process = simulator(process, FeatureView(process))
        else:
            process, policy = run_of(process, policy)
    _check_process(process)
    if (steps if process.whole_episodes else flights) is not None:
        raise InputError("give flights for a scenario, and steps or episodes for any other process")
    if flights is not None:
        episodes = check_count("flights", flights, most=evaluation.MAX_EPISODES)
    process = for_table(process, policy)
    policy = as_policy(process, policy)
    if not process.whole_episodes and watch(process, policy) and _has_chances(process, policy):
        process = scored(key, process, policy, 1_000_000 if process.ends else steps or 1_000_000)
    return Evaluation(**vars(evaluation.evaluate(key, process, policy, episodes, steps)))


def as_needed_by(learner: Any, process: Any) -> Any:
    """A process of events gets a row for each state that it can reach, if a table needs them."""
    unlisted = isinstance(process, Process) and process.lists_events and not process.num_states
    tabular = isinstance(learner, Learner) and learner.tabular
    return (
        with_rows(process)
        if unlisted and tabular and not isinstance(process.actions, Box)
        else process
    )


def prepare(process: Process | Scenario, learner: Learner) -> tuple[Process, Learner]:
    """The process as this learner sees it, and the learner as it runs there."""
    if not isinstance(learner, Learner):
        raise InputError(f"expected a Learner such as sm_dcac(), not {type(learner).__name__}")
    if isinstance(process, Scenario):
        process = seen_by(learner, process)
    _check_process(process)
    return process, as_pytree(for_flights(learner, process) if process.whole_episodes else learner)


def schedule(
    process: Process | Scenario, learner: Learner, steps: Any, flights: Any
) -> training.Schedule:
    """The rounds that make up a number of steps or flights, or else the default length."""
    process, rule = prepare(process, learner)
    if flights is not None:
        if steps is not None or not process.whole_episodes:
            raise InputError("flights is for scenarios, in place of steps: give one of them")
        flights = check_count("flights", flights, most=training.MAX_ROUNDS)
    elif steps is None and process.whole_episodes:
        steps = default_flight_steps(learner, process)
    return training.schedule(process, rule, steps, flights)


def _check_process(process: Any) -> None:
    if not isinstance(process, Process):
        raise InputError(f"expected a model, scenario or process, not {type(process).__name__}")


def _has_chances(process: Process, policy: Policy) -> bool:
    """Whether the process or the policy tells the log-probability of what it draws."""
    seen, outcome = process.transition_shapes()
    drawn = jax.eval_shape(lambda seen: policy.draw((), seen, jax.random.key(0))[2], seen)
    return outcome.log_probability is not None or drawn is not None
