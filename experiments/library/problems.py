"""Small problems with known answers, most as the arguments of `finite_smdp`."""

from typing import NotRequired, TypedDict

import jax.numpy as jnp
import numpy as np

import smdp_jax as sj
from smdp_jax.base.types import Numeric


class ModelArrays(TypedDict):
    """Arguments of `finite_smdp`."""

    P: np.ndarray
    R: np.ndarray
    T: NotRequired[np.ndarray]
    allowed: NotRequired[np.ndarray]
    start: NotRequired[np.ndarray]
    terminal: NotRequired[np.ndarray]


def section_4_2(printed: bool = False) -> ModelArrays:
    """`problems.two_state_mdp`, or that model with its last row as Gosavi (2007) prints it."""
    arrays = _arrays_of(sj.problems.two_state_mdp().process)
    if printed:
        arrays["P"][1, 1] = 0.2, 0.8
    return arrays


def two_state() -> ModelArrays:
    """`problems.two_state_smdp`. The best policy is (0, 1), with a gain of 2.104478."""
    return _arrays_of(sj.problems.two_state_smdp().process)


def _arrays_of(model: sj.Process) -> ModelArrays:
    assert isinstance(model, sj.FiniteSMDP)
    P, R, T = (np.array(x) for x in (model.probabilities, model.rewards, model.times))
    return {"P": P, "R": R, "T": T}


def tijms() -> ModelArrays:
    """Tijms's maintenance problem. Action 0 leaves the machine alone, and action 1 repairs it."""
    alone = [
        [0.9, 0.1, 0, 0, 0],
        [0, 0.8, 0.1, 0.05, 0.05],
        [0, 0, 0.7, 0.1, 0.2],
        [0, 0, 0, 0.5, 0.5],
        [0, 0, 0, 0, 0],
    ]
    return {
        "P": np.array([alone, [[1, 0, 0, 0, 0]] * 5]),
        "R": np.array([[0.0, 0], [0, -7], [0, -7], [0, -5], [0, -10]]),
        "T": np.array([[1.0, 1], [1, 1], [1, 1], [1, 1], [1, 2]]),
        "allowed": np.array([[1, 0], [1, 1], [1, 1], [1, 1], [0, 1]], dtype=bool),
    }


def random_smdp(seed: int, states: int = 20, actions: int = 4) -> ModelArrays:
    """Rows drawn uniformly from the simplex; each transition pays 0 to 10 and takes 0.5 to 2."""
    random = np.random.default_rng(seed)
    shape = (actions, states, states)
    return {
        "P": random.dirichlet(np.ones(states), shape[:2]),
        "R": random.uniform(0, 10, shape),
        "T": random.uniform(0.5, 2, shape),
    }


def river_swim(states: int = 6) -> ModelArrays:
    """Strehl and Littman's river. Action 1 swims upstream, to the one large reward."""
    P, R = np.zeros((2, states, states)), np.zeros((states, 2))
    for state in range(states):
        P[0, state, max(state - 1, 0)] = 1
        # Of drifting down, staying, and getting further up.
        at_ends = {0: (0, 0.4, 0.6), states - 1: (0.4, 0.6, 0)}
        probabilities = at_ends.get(state, (0.05, 0.6, 0.35))
        np.add.at(P[1, state], np.clip(state + np.arange(-1, 2), 0, states - 1), probabilities)
    R[0, 0], R[-1, 1] = 0.005, 1
    return {"P": P, "R": R, "start": np.eye(states)[0]}


def chain() -> ModelArrays:
    """Strens's five states. Going on pays 10 at the far end, going back 2, and a fifth slip."""
    on, back = np.eye(5)[[1, 2, 3, 4, 4]], np.eye(5)[[0] * 5]
    paid = 2 * back + 10 * np.outer(np.eye(5)[4], np.eye(5)[4])
    P = np.array([0.8 * on + 0.2 * back, 0.2 * on + 0.8 * back])
    return {"P": P, "R": np.array([paid, paid]), "start": np.eye(5)[0]}


def recycling_robot() -> ModelArrays:
    """Sutton and Barto's, which leaves its numbers open. It searches, waits or recharges."""
    P = np.array([[[0.7, 0.3], [0.4, 0.6]], np.eye(2), [[1, 0], [1, 0]]])
    R = np.array([[[4.0, 4], [-3, 4]], np.ones((2, 2)), np.zeros((2, 2))])
    return {"P": P, "R": R, "allowed": np.array([[True, True, False], [True, True, True]])}


def taxicab() -> ModelArrays:
    """Howard's three towns. The driver cruises, waits at a stand, or waits for a radio call."""
    cruise = [[8, 4, 4], [8, 0, 8], [4, 4, 8]], [[10, 4, 8], [14, 0, 18], [10, 2, 8]]
    stand = [[1, 12, 3], [1, 14, 1], [2, 12, 2]], [[8, 2, 4], [8, 16, 8], [6, 4, 2]]
    radio = [[4, 2, 10], [0, 0, 0], [12, 1, 3]], [[4, 6, 4], [0, 0, 0], [4, 0, 8]]
    sixteenths, R = np.array([cruise, stand, radio], float).swapaxes(0, 1)
    return {"P": sixteenths / 16, "R": R, "allowed": sixteenths.any(axis=2).T}


_MOVES = (-1, 0), (0, 1), (1, 0), (0, -1)  # up, right, down and left, in rows and columns


def windy_gridworld() -> ModelArrays:
    """Sutton and Barto's Example 6.5. Each step costs 1, and the goal is 15 steps away."""
    wind, P = (0, 0, 0, 1, 1, 1, 2, 2, 1, 0), np.zeros((4, 70, 70))
    for action, row, column in np.ndindex(4, 7, 10):
        down, right = _MOVES[action]
        reached = np.clip([row + down - wind[column], column + right], 0, [6, 9])
        P[action, 10 * row + column, reached @ [10, 1]] = 1
    return {
        "P": P,
        "R": -np.ones((70, 4)),
        "start": np.eye(70)[30],
        "terminal": np.arange(70) == 37,
    }


def four_by_three() -> ModelArrays:
    """Russell and Norvig's grid. A step costs 0.04 and may go sideways; its ends pay 1 and −1."""
    P, wall = np.zeros((4, 12, 12)), 5
    for action, state in np.ndindex(4, 12):
        for turn, probability in ((0, 0.8), (1, 0.1), (3, 0.1)):
            moved = np.add(divmod(state, 4), _MOVES[(action + turn) % 4])
            row, column = np.clip(moved, 0, [2, 3])
            reached = 4 * row + column
            P[action, state, state if reached == wall else reached] += probability
    R = np.broadcast_to(np.eye(12)[3] - np.eye(12)[7] - 0.04, P.shape)
    return {"P": P, "R": R, "start": np.eye(12)[8], "terminal": np.isin(np.arange(12), (3, 7))}


def paying(reward: Numeric) -> sj.Process:
    """One state that pays at every unit step. It closes over the reward, which may be traced."""
    return sj.process(
        init=lambda key: 0,
        step=lambda key, state, action: (0, reward * (1 - action), 1.0),
        num_actions=2,
        num_states=1,
        allowed=lambda state: jnp.array([True, False]),
    )
