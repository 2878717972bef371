"""`smdp_jax.process`: checking its arguments, and making the process that they describe."""

import inspect
from collections.abc import Callable, Sequence

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError
from smdp_jax.base.types import ArrayLike, PyTree
from smdp_jax.core.actions import make_action_space
from smdp_jax.core.clock_distributions import Clock
from smdp_jax.core.events import Events
from smdp_jax.core.process import Process
from smdp_jax.processes.clock_process import ClockProcess
from smdp_jax.processes.user_process import UserProcess

_MAX_EPISODE_STEPS = 2**31 - 1  # an episode's steps are counted in an int32


def process(
    *,
    init: Callable[..., PyTree],
    step: Callable[..., tuple[PyTree, ...]] | None = None,
    events: Callable[..., Events] | None = None,
    clocks: Clock | Sequence[Clock] | None = None,
    num_actions: int | Sequence[int] | None = None,
    action_bounds: Sequence[ArrayLike] | None = None,
    num_states: int | None = None,
    index: Callable[..., ArrayLike] | None = None,
    features: Callable[..., ArrayLike] | None = None,
    allowed: Callable[..., ArrayLike | Sequence[ArrayLike]] | None = None,
    params: PyTree = None,
    max_episode_steps: int | None = None,
) -> Process:
    """Make a semi-Markov decision process from pure JAX functions.

    Describe a step in one of two ways. A `step` function draws what happens next, which is enough
    for training and evaluation. An `events` function lists everything that can happen next. It also
    lets you use the exact solvers and the learner `hdp`, and take gradients with respect to rates
    and probabilities.

    The functions are traced, so they must be written as for `jit`. `process` itself may be called
    under `jit`, `vmap` and `grad`, with traced `params` and `action_bounds`.

    Args:
        init: A function `init(key)` that returns the first state of each episode. A state is any
            pytree of arrays.
        step: A function `step(key, state, action)` that returns `(state, reward, time)`, where the
            reward and the sojourn time are scalars. If the process has episodes, it also returns
            `done`, and optionally `truncated` for an episode that is cut off rather than ended. It
            may instead return `(state, Outcome)`, which has more fields, such as a reward rate.
        events: In place of `step`, a function `events(state, action)` that returns `Events`.
        clocks: For `events` with rates, a clock from `smdp_jax.clocks` for all the events, or a
            list with one for each. A clock holds a random amount of work, of mean 1, and runs it
            down at its event's rate. The first to run out happens and is drawn afresh, and the
            others keep their progress. A policy sees the state, and never the work that is left.
        num_actions: The number of actions, which are numbered from 0. If an action is a vector of
            several parts, give a sequence with the number of options of each. Tabular learners and
            the exact solvers take up to a million combinations.
        action_bounds: `(low, high)`, in place of `num_actions`, for continuous actions. Both have
            the shape of an action.
        num_states: The number of states, which is the number of rows in a tabular learner's table.
        index: A function `index(state)` that returns the state's row in that table, as one integer.
            By default the state itself is the row number.
        features: A function `features(state)` that returns the input vector for neural learners. By
            default this is the numbers in the state or, if you give `step` and `num_states`, the
            row as a one-hot vector.
        allowed: A function `allowed(state)` that returns a boolean for each action, in an array of
            shape `num_actions`. For an action in parts it may instead return a list, with such a
            mask for each part. By default every action is allowed.
        params: A pytree of the parameters that you want to vary with `vmap`, `grad` or `sweep`. If
            it is given, every function takes it as its last argument.
        max_episode_steps: The number of steps after which an episode is truncated.

    Returns:
        The process, for `train`, `evaluate` and `sweep` and, with `events`, the exact solvers.

    Raises:
        InputError: If the arguments do not fit together. What the functions return is checked when
            the process is first used.

    Example:
        A job can be done slowly or fast. A slow job earns 3 in a mean time of 2, and a fast one
        earns 2 in a mean time of 1:

        >>> import jax
        >>> import jax.numpy as jnp
        >>> import smdp_jax as sj
        >>> def step(key, state, fast):
        ...     time = jnp.where(fast, 1.0, 2.0) * jax.random.exponential(key)
        ...     return state, jnp.where(fast, 2.0, 3.0), time
        >>> shop = sj.process(init=lambda key: 0, step=step, num_actions=2, num_states=1)
        >>> shop
        <Process with a step function: 2 actions, 1 state>
        >>> round(float(sj.evaluate(jax.random.key(0), shop, [1], steps=100_000).gain), 1)
        2.0
    """
    if index and not num_states:
        raise InputError("index needs num_states, the number of rows that it picks from")
    if num_states is not None:
        num_states = check_count("num_states", num_states)
    if step is None and events is None:
        raise InputError(
            "a process needs step, which draws what happens next, or events, which lists it"
        )
    if step is not None and events is not None:
        raise InputError("give step or events, but not both")
    if clocks is not None and events is None:
        raise InputError("clocks need events, whose rates they run at: a step draws its own time")
    actions = make_action_space(num_actions, action_bounds)
    if allowed and action_bounds is not None:
        raise InputError(
            "`allowed` does not apply to continuous actions: restrict them within step or events"
        )
    if max_episode_steps is not None:
        max_episode_steps = check_count(
            "max_episode_steps", max_episode_steps, most=_MAX_EPISODE_STEPS
        )
    plain = UserProcess(
        params=params,
        init_fn=init,
        step_fn=step,
        index_fn=index,
        features_fn=features,
        allowed_fn=allowed,
        action_count=actions.num_actions,
        state_count=num_states,
        max_episode_steps=max_episode_steps,
        events_fn=events,
        space=actions.space,
    )
    return plain if clocks is None else ClockProcess.of(plain, _check_clocks(clocks))


def _check_clocks(clocks: object) -> Clock | tuple[Clock, ...]:
    listed = tuple(clocks) if isinstance(clocks, Sequence) else (clocks,)
    for clock in listed:
        if not isinstance(clock, Clock):
            cure = f": call it, as in {clock.__name__}(...)" if inspect.isfunction(clock) else ""
            raise InputError(
                f"clocks must come from sj.clocks, such as sj.clocks.gamma(0.5), and not be a "
                f"{type(clock).__name__}{cure}"
            )
    return clocks if isinstance(clocks, Clock) else listed
