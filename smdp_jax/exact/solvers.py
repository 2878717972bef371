"""The exact solvers as users call them, on a finite model or on a process of events."""

from collections.abc import Mapping

from smdp_jax.base.errors import InputError
from smdp_jax.base.progress import status_of_long_job
from smdp_jax.base.types import Numeric
from smdp_jax.core.policy import PolicyLike
from smdp_jax.core.process import Process
from smdp_jax.exact.finite_solvers import evaluate_finite, solve_finite, solve_finite_constrained
from smdp_jax.exact.process_solvers import evaluate_process, solve_process
from smdp_jax.exact.solutions import ExactEvaluation, ExactSolution
from smdp_jax.processes.user_process import UserProcess


def solve_exact(
    model: Process,
    discount_rate: Numeric | None = None,
    theta: Numeric | None = None,
    *,
    constraints: Mapping[str, Numeric] | None = None,
    progress: bool = True,
) -> ExactSolution:
    """Find the best policy of a finite model, by policy iteration.

    Suppose that a step under action a earns the reward r, takes the time t and leads from state s
    to s'. The criterion depends on the arguments.

    By default it is the gain g, the long-run reward per unit time::

        h(s) = max_a E [r − g t + h(s')].

    If the model has terminal states, it is the expected total reward until the episode ends, from
    every state. Ties go to the policy that is most likely to end, and then to the one that takes
    the fewest steps::

        v(s) = max_a E [r + v(s')],    v = 0 in a terminal state.

    With `discount_rate` γ it is the discounted value of every state, where any reward that accrues
    during the step is discounted within r::

        v(s) = max_a E [r + exp(−γ t) v(s')].

    With `theta` θ it is the score gain − θ · variance, as `evaluate_exact` defines them. The
    maximum is global, over all policies.

    With `constraints` it is the gain, or an episode's total, among the policies whose `averages`
    keep within their limits. The best of those is in general random, in a few states.

    The result is certified: no action improves on the policy by more than about 10⁻⁸ of the scale
    of a step's reward, and its `error_bound` says what that comes to. Periodic chains, transient
    states and several closed classes need no special treatment. A large process is solved with no
    matrix, by running its events again in each pass over the states.

    A policy never acts on the phases of clocks, nor on a part of the state that both `index` and
    `features` hide. The result is then the best policy that a search finds among those that do not.
    Its gain is exact for the model, and its `upper_bound` says how much better any policy could be.

    Args:
        model: A model from `finite_smdp` or `from_gymnasium`, or a `process` with `events` and
            `num_actions`. A process is solved over its reachable states, which the result lists as
            `states`.
        discount_rate: [] the discount rate γ > 0, per unit time. For a discount factor β with unit
            times, it is −ln β.
        theta: [] the variance penalty θ ≥ 0, in units of 1 / reward. It needs a model with no
            terminal states and no clocks with memory, and no `discount_rate`.
        constraints: A dict of upper limits on `averages`, by the names in the model's `info` and
            `info_rate`. It needs a state that is seen in full, and no `discount_rate` or `theta`.
        progress: Whether a solution that takes more than a few seconds reports on standard error.

    Returns:
        An `ExactSolution`, with the [S] best actions and their values, gain, variance and score. A
        direct call gives NumPy float64, whatever JAX's precision is.

    Raises:
        InputError: If an argument is invalid, the model does not fit the memory, or no policy meets
            the constraints. With no discount, also if the best gain depends on the starting state
            or the best total is unbounded.
        RunError: If the policy cannot be shown to be the best, or its values overflow.

    Note:
        Under `jit`, `vmap` and `grad` the solver runs on the host through a callback, one case
        after another. It then returns JAX arrays in JAX's precision, and sets `converged` to False
        instead of raising an error. Derivatives hold the best policy fixed.

        A process whose numbers are traced gets the states that were last listed for the same
        functions, or else those that it has with other positive numbers. If its events then lead
        to a state that is not listed, the solver fails with a warning.

    Example:
        >>> import smdp_jax as sj
        >>> P = [[[0.7, 0.3], [0.4, 0.6]], [[0.9, 0.1], [0.1, 0.9]]]  # [action][from][to]
        >>> R = [[[6, -5], [7, 12]], [[5, 68], [-2, 12]]]
        >>> model = sj.finite_smdp(P, R)
        >>> best = sj.solve_exact(model)
        >>> print(best.policy, f"{best.gain:.3f} {best.variance:.1f}")
        [1 0] 11.040 287.2
        >>> safe = sj.solve_exact(model, theta=0.15)
        >>> print(safe.policy, f"{safe.gain:.3f} {safe.variance:.1f}")
        [0 1] 8.625 31.3

    References:
        Howard (1960), Dynamic Programming and Markov Processes.
        Puterman (1994), Markov Decision Processes, chapters 6 to 9 and 11.
    """
    if constraints and (discount_rate is not None or theta is not None):
        raise InputError("constraints limit long-run averages: give no discount_rate or theta")
    if isinstance(model, UserProcess):
        with status_of_long_job(progress) as status:
            return solve_process(model, discount_rate, theta, constraints or None, status)
    if constraints:
        return solve_finite_constrained(model, constraints)
    return solve_finite(model, discount_rate, theta)


def evaluate_exact(
    model: Process,
    policy: PolicyLike,
    discount_rate: Numeric | None = None,
    theta: Numeric | None = None,
    *,
    progress: bool = True,
) -> ExactEvaluation:
    """Compute a policy's gain, variances, values and stationary distribution, by linear algebra.

    Suppose that a step earns the reward r, takes the time t and leads from state s to s'. With E
    the long-run mean over steps, ρ = E r and τ = E t::

        gain     = ρ / τ
        variance = E (r − ρ)² / τ
        score    = gain − θ · variance.

    The values solve one of these equations, in which E is the mean over one step from s::

        v(s) = E [r − gain · t + v(s')]    by default, with v averaging 0 over time
        v(s) = E [r + v(s')]               with terminal states, in which v = 0
        v(s) = E [r + exp(−γ t) v(s')]     with a discount

    With terminal states, long-run means are taken over an endless sequence of episodes.
    `max_episode_steps` is ignored.

    The equations are solved directly or, for a large chain, by iteration until no residual exceeds
    2·10⁻¹³ of the largest reward. As a last resort, 10⁻¹⁰ is accepted. A large process is evaluated
    with no matrix, until its gain or its values are known to about 10⁻⁸ of their scale.

    Args:
        model: A model from `finite_smdp` or `from_gymnasium`, or a `process` with `events` and
            `num_actions`. The states of a process are in the order of `solve_exact(model).states`.
        policy: [S] actions, [S, A] probabilities, a learned policy, or a function of the state.
        discount_rate: [] the discount rate γ > 0, per unit time. A step's lump sum is not
            discounted, and what follows the step is discounted by exp(−γ t).
        theta: [] the variance penalty θ ≥ 0, in units of 1 / reward. The values are then those of
            the reward r − θ (r − ρ)².
        progress: Whether an evaluation that takes more than a few seconds reports on standard
            error.

    Returns:
        An `ExactEvaluation`. A direct call gives NumPy float64, whatever JAX's precision is. A
        statistic that depends on the starting state is NaN, and a total that is unbounded is ±∞,
        each with an `InputWarning`.

    Raises:
        InputError: If an argument is invalid. With no discount and no terminal states, also if the
            gain or the score depends on the starting state.
        RunError: If the equations do not converge, or their solution overflows.

    Note:
        Under `jit`, `vmap` and `grad` the solver runs on the host through a callback, one case
        after another. It then returns JAX arrays in JAX's precision, and sets `converged` to False
        instead of raising an error. The results are differentiable in the first four arguments. A
        process whose numbers are traced gets its states as in `solve_exact`.

    Example:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import smdp_jax as sj
        >>> P = [[[0.7, 0.3], [0.4, 0.6]], [[0.9, 0.1], [0.1, 0.9]]]  # [action][from][to]
        >>> R = [[[6, -5], [7, 12]], [[5, 68], [-2, 12]]]
        >>> model = sj.finite_smdp(P, R)
        >>> print(f"{sj.evaluate_exact(model, [0, 1]).gain:.3f}")
        8.625
        >>> def gain(logits):
        ...     return sj.evaluate_exact(model, jax.nn.softmax(logits)).gain
        >>> jax.grad(gain)(jnp.zeros((2, 2))).shape
        (2, 2)

    References:
        Puterman (1994), Markov Decision Processes, chapters 8 and 11.
        Grassmann, Taksar and Heyman (1985), Regenerative analysis and steady state distributions
        for Markov chains.
    """
    if isinstance(model, UserProcess):
        with status_of_long_job(progress) as status:
            return evaluate_process(model, policy, discount_rate, theta, status)
    return evaluate_finite(model, policy, discount_rate, theta)
