"""Where one policy's episodes go, and what they add up to, on the host in double precision."""

import numpy as np

from smdp_jax.exact.connectivity import closed_classes, reaching, support
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.matrix_model import SAME, Tables
from smdp_jax.exact.model_checks import check_finite


class Episodes:
    """A policy of [S] actions or [A, S] probabilities, in a model with terminal states."""

    def __init__(self, model: FiniteSMDP, tables: Tables, policy: np.ndarray) -> None:
        self.tables, self.policy = tables, policy
        self.terminal, self.start = model.terminal > 0, model.start
        self.chain = tables.chain(policy)
        self.graph = support(self.chain.matrix)
        self.classes = closed_classes(self.graph)
        # The closed classes other than the terminal states: an episode that gets there never ends.
        self.endless = (self.classes >= 0) & ~self.terminal
        self.stuck = self.endless & reaching(self.graph.T, self.start > 0)

    def stationary(self) -> tuple[np.ndarray, np.ndarray]:
        """As `Chain.stationary`, for a process that starts again whenever an episode ends."""
        shares, classes = np.zeros(len(self.start)), np.zeros(len(self.start), dtype=int)
        if self.stuck.any():
            shares[self.stuck], classes[self.stuck] = self._closed(self.stuck)
            return shares, classes
        going = self.classes < 0
        chain = self.tables.until(~going).chain(self.policy[..., going])
        shares[going] = np.maximum(chain.visits(self.start[going]), 0)
        return shares / shares.sum(), classes

    def totals(self, reward: np.ndarray) -> np.ndarray:
        """[S] expected sums of [S] rewards: infinite if they grow for ever, NaN if they swing."""
        ended = self.classes >= 0
        totals = values_until(self.tables, self.policy, reward, ended)
        paying = self.endless & np.isin(self.classes, self.classes[self.endless & (reward != 0)])
        if paying.any():
            shares, classes = self._closed(paying)
            gains, sizes = (np.bincount(classes, shares * x[paying]) for x in (reward, abs(reward)))
            signs = np.zeros(len(reward))
            signs[paying] = (np.sign(gains) * (abs(gains) > SAME * sizes))[classes]
            for sign, total in ((1, np.inf), (-1, -np.inf), (0, np.nan)):
                totals[reaching(self.graph, paying & (signs == sign))] += total
        return totals

    def _closed(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        within = self.tables.within(np.flatnonzero(states), self.tables.allowed)
        return within.chain(self.policy[..., states]).stationary()


def values_until(
    tables: Tables, policy: np.ndarray, reward: np.ndarray, ended: np.ndarray
) -> np.ndarray:
    """[S] values of [S] rewards, earned until one of the `ended` states is reached."""
    values = np.zeros(len(ended))
    if not ended.all():
        values[~ended] = tables.until(ended).chain(policy[..., ~ended]).values(reward[~ended])
    check_finite(values)
    return values
