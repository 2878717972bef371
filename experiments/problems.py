"""Finite problems with known answers, each as the arguments of `finite_smdp`."""

from typing import Any

import numpy as np


def section_4_2(printed: bool = False) -> dict[str, Any]:
    """Gosavi (2007), §4.2. Its Table 2 needs a last row of 0.1, 0.9, not the printed 0.2, 0.8."""
    last_row = [0.2, 0.8] if printed else [0.1, 0.9]
    return {
        "P": np.array([[[0.7, 0.3], [0.4, 0.6]], [[0.9, 0.1], last_row]]),
        "R": np.array([[[6.0, -5], [7, 12]], [[5, 68], [-2, 12]]]),
        "T": np.ones((2, 2, 2)),
    }


def two_state() -> dict[str, Any]:
    """Gosavi's two-state SMDP. The best policy is (0, 1), with a gain of 2.104478."""
    return {
        "P": np.array([[[0.7, 0.3], [0.4, 0.6]], [[0.9, 0.1], [0.2, 0.8]]]),
        "R": np.array([[[6.0, -5], [7, 12]], [[10, 17], [-14, 13]]]),
        "T": np.array([[[1.0, 5], [120, 60]], [[50, 75], [7, 2]]]),
    }


def tijms() -> dict[str, Any]:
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


def random_smdp(seed: int, states: int = 20, actions: int = 4) -> dict[str, Any]:
    """Rows drawn uniformly from the simplex; each transition pays 0 to 10 and takes 0.5 to 2."""
    random = np.random.default_rng(seed)
    shape = (actions, states, states)
    return {
        "P": random.dirichlet(np.ones(states), shape[:2]),
        "R": random.uniform(0, 10, shape),
        "T": random.uniform(0.5, 2, shape),
    }
