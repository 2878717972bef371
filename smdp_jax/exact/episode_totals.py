"""Where one policy's episodes go, and what they add up to, in a model with terminal states.

Until it reaches a closed class, a chain's expected total solves v = r + D v on the transient
states. A terminal state is such a class, and adds nothing more. But a policy may also be caught in
a closed class that is not terminal. The total from a state that can reach one is then

- still finite, if the class pays nothing at all;
- +∞ or −∞, if the class has a positive or a negative gain;
- NaN, if the class pays with a gain of 0, or classes of both signs can be reached.
"""

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.exact.chain_equations import Occupancy
from smdp_jax.exact.connectivity import can_reach, closed_classes, support_graph
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.matrix_model import EQUALITY_TOLERANCE, MatrixModel, PolicyArray
from smdp_jax.exact.model_checks import check_no_overflow


class EpisodicChain:
    """The chain of one policy in a model with terminal states.

    Args:
        model: A concrete model with `terminal` and `start`.
        matrices: Its undiscounted matrices.
        policy: [S] actions, or [A, S] probabilities.

    Attributes:
        terminal: [S] flags.
        classes: [S] the closed class of each state, or −1 if it is transient.
        endless: [S] flags of the closed classes that are not terminal.
        trapping: [S] flags of the endless states that an episode can reach from its start.
    """

    def __init__(self, model: FiniteSMDP, matrices: MatrixModel, policy: PolicyArray) -> None:
        self.matrices = matrices
        self.policy = policy
        self.terminal = np.asarray(model.terminal) > 0
        self.start = np.asarray(model.start)
        self.chain = matrices.chain(policy)
        self.graph = support_graph(self.chain.matrix)
        self.classes = closed_classes(self.graph)
        self.endless = (self.classes >= 0) & ~self.terminal
        self.trapping = self.endless & can_reach(self.graph.T, self.start > 0)

    def stationary(self) -> Occupancy:
        """The long run of a process that starts again whenever an episode ends."""
        shares, classes = np.zeros(len(self.start)), np.zeros(len(self.start), dtype=int)
        if self.trapping.any():  # sooner or later an episode is caught, and is then the last
            shares[self.trapping], classes[self.trapping] = self._stationary_within(self.trapping)
            return Occupancy(shares, classes)
        visits = self.visits()
        return Occupancy(visits / visits.sum(), classes)

    def visits(self) -> FloatArray:
        """[S] the expected steps from each state in an episode, before it ends or is caught."""
        visits, transient = np.zeros(len(self.start)), self.classes < 0
        chain = self.matrices.until(~transient).chain(self.policy[..., transient])
        visits[transient] = np.maximum(chain.visits(self.start[transient]), 0)
        return visits

    def totals(self, reward: FloatArray) -> FloatArray:
        """[S] the expected sums of [S] rewards, which may be infinite or NaN."""
        totals = values_until(self.matrices, self.policy, reward, ended=self.classes >= 0)
        paying = self.endless & np.isin(self.classes, self.classes[self.endless & (reward != 0)])
        if paying.any():
            shares, classes = self._stationary_within(paying)
            means = np.bincount(classes, shares * reward[paying])
            scales = np.bincount(classes, shares * abs(reward)[paying])
            signs = np.zeros(len(reward))
            signs[paying] = (np.sign(means) * (abs(means) > EQUALITY_TOLERANCE * scales))[classes]
            for sign, total in ((1, np.inf), (-1, -np.inf), (0, np.nan)):
                totals[can_reach(self.graph, paying & (signs == sign))] += total
        return totals

    def _stationary_within(self, states: BoolArray) -> Occupancy:
        """The long run within some closed classes, over their [S] flagged states alone."""
        within = self.matrices.restricted_to(np.flatnonzero(states), self.matrices.allowed)
        return within.chain(self.policy[..., states]).stationary()


def values_until(
    matrices: MatrixModel, policy: PolicyArray, reward: FloatArray, ended: BoolArray
) -> FloatArray:
    """[S] the values of [S] rewards, earned until one of the [S] flagged states is reached."""
    values = np.zeros(len(ended))
    if not ended.all():
        values[~ended] = matrices.until(ended).chain(policy[..., ~ended]).values(reward[~ended])
    check_no_overflow(values)
    return values
