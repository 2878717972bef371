"""`train` as users call it, and the forms of a process and a learner that training runs."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

from smdp_jax.base.argument_checks import check_count, check_number
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import ProgressCallback
from smdp_jax.base.progress import status_of_long_job
from smdp_jax.base.pytrees import as_pytree, is_traced
from smdp_jax.base.types import Numeric, PRNGKey
from smdp_jax.core.actions import BoxSpace, require_joint_form
from smdp_jax.core.constraints import read_constraints
from smdp_jax.core.domain import Domain
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process, check_is_process
from smdp_jax.exact.state_tables import with_state_index
from smdp_jax.learners.recipes import Recipe
from smdp_jax.training.devices import on_any_mesh
from smdp_jax.training.lagrangian import TABULAR_LENGTHENING, train_within_limits
from smdp_jax.training.run import Run, TrainState
from smdp_jax.training.score_function import first_order_only
from smdp_jax.training.stages import Pace, train_in_stages
from smdp_jax.training.taint_analysis import check_for_hidden_draws
from smdp_jax.training.train import MAX_ROUNDS, TrainingSchedule, make_schedule, steps_per_round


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
    constraints: Mapping[str, Numeric] | None = None,
    max_seconds: float | None = None,
    progress: bool = True,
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
        constraints: A dict of upper limits on the `averages` of the process, by the names in its
            `info` and `info_rate`. On a scenario, `{"denied": 0.1}` limits the denied boardings per
            departure. The learner then sees the Lagrangian in place of the reward, and so do its
            `curve` and `critic`. A tabular learner's default steps are then eight times as many,
            except on a scenario.
        max_seconds: The time after which to stop, and return what has been learned by then. It
            includes compiling, which cannot be cut short, and does not work under a transform.
        progress: Whether a run that takes more than a few seconds shows a progress bar on standard
            error. There is none under a transform, or beside `on_progress`.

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
    if constraints and steps is None and learner.tabular and not process.block_is_episode:
        longer = TABULAR_LENGTHENING * schedule.rounds * steps_per_round(process, rule)
        schedule = make_schedule(process, rule, longer)
    if eval_every is not None:
        eval_every = check_count("eval_every", eval_every)
    check_number("max_seconds", max_seconds, positive=True)
    if constraints and eval_every is not None:
        raise InputError("constraints evaluate the policy at times of their own: omit eval_every")
    limits = read_constraints(constraints, process.original().amount_names) if constraints else None

    with status_of_long_job(progress and on_progress is None) as status:
        pace = Pace(status, on_progress, max_seconds)
        if limits:
            stages = functools.partial(
                train_within_limits, schedule=schedule, pace=pace, limits=limits
            )
        else:
            stages = functools.partial(
                train_in_stages, schedule=schedule, pace=pace, eval_every=eval_every
            )
        run = on_any_mesh(stages, key, process, rule, state)
    if not is_traced(run):
        run.check()
        return run
    # The built-in learners are known to pass gradients on, so only a user's is examined.
    own_rule = None if isinstance(learner, Recipe) else rule
    if not process.block_is_episode and check_for_hidden_draws(process, learner=own_rule):
        return first_order_only(run, process)
    return run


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
        check_is_process(process)
        return TrainingPair(process, as_pytree(problem.adapt_learner(learner, process)))
    check_is_process(problem)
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
