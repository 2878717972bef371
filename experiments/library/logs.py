"""How often the 95% interval of `evaluate_log` holds, and what `fit_smdp` advises.

    python -m experiments.library.logs

The logs come from a NumPy simulator. The logging policy is random and changes halfway, and the
policy that is evaluated is another one.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import smdp_jax as sj
from experiments.markdown import print_table

LOGS = 400


class Truth(NamedTuple):
    """A model whose times are lognormal and whose rewards are noisy, and a policy for it."""

    P: np.ndarray  # [A, S, S]
    R: np.ndarray  # [S, A]
    T: np.ndarray  # [S, A]
    policy: np.ndarray  # [S]
    terminal: int | None = None

    def model(self) -> sj.FiniteSMDP:
        states = np.arange(len(self.R))
        ends = None if self.terminal is None else states == self.terminal
        return sj.finite_smdp(self.P, self.R, self.T, terminal=ends, start=states == 0)

    def log(self, seed: int, rows: int) -> dict[str, np.ndarray]:
        rng = np.random.default_rng(seed)
        (states, actions), state = self.R.shape, 0
        habits = np.cumsum(rng.dirichlet(4 * np.ones(actions), (2, states)), axis=-1)
        cumulative, steps = np.cumsum(self.P, axis=-1), []
        for row, (first, second) in enumerate(rng.random((rows, 2)).tolist()):
            action = habits[2 * row // rows, state].searchsorted(first)
            following = cumulative[action, state].searchsorted(second)
            steps.append((state, action, following))
            state = 0 if following == self.terminal else following
        state, action, following = np.array(steps).T
        return {
            "state": state,
            "action": action,
            "reward": self.R[state, action] + rng.normal(0, 2, rows),
            "time": self.T[state, action] * rng.lognormal(-0.5, 1, rows),
            "next_state": following,
            "done": following == self.terminal,
        }


def random_truth(states: int, actions: int, terminal: int | None = None) -> Truth:
    rng = np.random.default_rng(states)
    P = rng.dirichlet(0.5 * np.ones(states), (actions, states))
    R, T = rng.normal(3, 3, (states, actions)), rng.uniform(0.5, 3, (states, actions))
    return Truth(P, R, T, rng.integers(actions, size=states), terminal)


def queue_truth(room: int = 25) -> Truth:
    """One server with two speeds. Long queues are rare in the log, and less so under the policy."""
    jobs, up = np.arange(room + 1), np.array([0.5, 0.35])
    P = np.zeros((2, room + 1, room + 1))
    P[:, jobs, np.minimum(jobs + 1, room)] += up[:, None]
    P[:, jobs, np.maximum(jobs - 1, 0)] += 1 - up[:, None]
    R = -jobs[:, None] - np.array([0, 3.0])
    return Truth(P, R, np.ones_like(R), (jobs > 5).astype(int))


CASES = {
    "5 states, 2 actions": (random_truth(5, 2), (300, 10_000)),
    "40 states, 4 actions": (random_truth(40, 4), (3_000, 20_000)),
    "Episodes, 8 states": (random_truth(8, 2, terminal=7), (1_000, 10_000)),
    "A queue": (queue_truth(), (3_000, 20_000)),
}


def rows() -> Iterator[list[object]]:
    for name, (truth, lengths) in CASES.items():
        model = truth.model()
        gain, best = sj.evaluate_exact(model, truth.policy).gain, sj.solve_exact(model)

        def objective(result: sj.ExactEvaluation | sj.ExactSolution, truth: Truth = truth) -> float:
            return float(result.gain if truth.terminal is None else result.values[0])

        for length in lengths:
            held, refused, losses = 0, 0, []
            for seed in range(LOGS):
                log = truth.log(seed, length)
                try:
                    interval = sj.evaluate_log(log, truth.policy).interval
                    held += interval.low <= gain <= interval.high
                except sj.InputError:
                    refused += 1
                if seed < LOGS // 10:
                    advice = sj.solve_exact(sj.fit_smdp(log)).policy
                    advice = np.append(advice, truth.policy[len(advice) :])
                    losses.append(objective(best) - objective(sj.evaluate_exact(model, advice)))
            short = np.array([np.median(losses), max(losses)]) / abs(objective(best))
            coverage = f"{held / (LOGS - refused):.1%}"
            yield [name, f"{length:,}", coverage, refused, *(f"{x:.1%}" for x in short)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", sj.InputWarning)
    header = ["Model", "Rows", "Intervals that hold", "Refused"]
    print_table([*header, "Advice short of the optimum, median", "Worst"], rows())
