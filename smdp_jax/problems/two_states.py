"""Gosavi's two small examples. His flight is the scenario "gosavi-2007"."""

import jax.numpy as jnp
import numpy as np

from smdp_jax.exact.from_arrays import finite_smdp
from smdp_jax.problems.problem import Problem


def two_state_mdp() -> Problem:
    """The example in section 4.2 of Gosavi (2007), whose steps all take a time of 1.

    Its last row of probabilities is 0.1, 0.9, which the paper's results need. The paper prints 0.2,
    0.8.

    Returns:
        The problem. Its baseline, "myopic", takes the highest mean reward of one step.

    Example:
        >>> import smdp_jax as sj
        >>> sj.solve_exact(sj.problems.two_state_mdp().process, theta=0.15).policy.tolist()
        [0, 1]

    References:
        Gosavi (2007), "Adaptive Critics for Airline Revenue Management".
    """
    P = np.array([[[0.7, 0.3], [0.4, 0.6]], [[0.9, 0.1], [0.1, 0.9]]])  # [action][from][to]
    R = np.array([[[6.0, -5], [7, 12]], [[5, 68], [-2, 12]]])
    return _as_problem(P, R, np.ones_like(P), optimum=11.04)


def two_state_smdp() -> Problem:
    """Gosavi's example with two states, whose steps take from 1 to 120 units of time.

    Returns:
        The problem. Its baseline, "myopic", takes the highest mean reward of one step.

    Example:
        >>> import smdp_jax as sj
        >>> sj.solve_exact(sj.problems.two_state_smdp().process).policy.tolist()
        [0, 1]

    References:
        Gosavi (2015), "Simulation-Based Optimization", second edition.
    """
    P = np.array([[[0.7, 0.3], [0.4, 0.6]], [[0.9, 0.1], [0.2, 0.8]]])
    R = np.array([[[6.0, -5], [7, 12]], [[10, 17], [-14, 13]]])
    T = np.array([[[1.0, 5], [120, 60]], [[50, 75], [7, 2]]])
    return _as_problem(P, R, T, optimum=2.104478)


def _as_problem(P: np.ndarray, R: np.ndarray, T: np.ndarray, optimum: float) -> Problem:
    myopic = (P * R).sum(axis=2).argmax(axis=0)
    baselines = {"myopic": lambda state: jnp.asarray(myopic)[state]}
    return Problem(finite_smdp(P, R, T), baselines, optimum, "the optimum, of the four policies")
