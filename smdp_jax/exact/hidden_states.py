"""The finite model of a process whose policies do not see all of its state.

Two things can be hidden: the phases of clocks, and whatever a user's `index` and `features` both
leave out. The model has every state in full. This module says which of them a policy cannot tell
apart, and translates policies and results between the model's states and the user's.
"""

import dataclasses
import weakref
from typing import NamedTuple

import jax
import numpy as np

from smdp_jax.base.errors import warn
from smdp_jax.base.host_types import IntArray
from smdp_jax.base.pytrees import array_namespace, is_traced
from smdp_jax.base.types import Array, PyTree, SomeArray
from smdp_jax.core.phase_type import PhaseTypeFit
from smdp_jax.core.process import Process
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.from_events import as_finite_model, state_index_of
from smdp_jax.exact.reachable import (
    StateGraph,
    find_reachable_states,
    on_concrete_values,
    state_numbers,
)
from smdp_jax.processes.clock_process import ClockProcess
from smdp_jax.processes.phase_process import NO_ACTION, PhaseProcess
from smdp_jax.processes.user_process import UserProcess

_PHASE_GRAPHS = weakref.WeakKeyDictionary[Process, StateGraph]()


class FullModel(NamedTuple):
    """A model of S states in full, for a process of V reachable states.

    If episodes end, they do so in the model's last state, which counts as the user's state V.
    """

    model: FiniteSMDP
    num_visible: int  # V
    visible: IntArray  # [S] the user's state of each
    held: IntArray  # [S] the action that is under way, or `NO_ACTION` at a decision
    fits: tuple[PhaseTypeFit, ...]  # of each event's clock, or none if no clock has phases

    def expand_policy(self, probabilities: SomeArray) -> SomeArray:
        """Return [S, A] probabilities, given [V + 1, A] by the user's state."""
        is_held = self.held[:, None] == np.arange(self.model.num_actions)
        xp = array_namespace(probabilities)
        return xp.where(self.held[:, None] == NO_ACTION, probabilities[self.visible], is_held)

    @property
    def representatives(self) -> IntArray:
        """[V] for each of the user's states, the decision whose clocks are in the first phases."""
        decisions = np.flatnonzero(self.held == NO_ACTION)
        _, first = np.unique(self.visible[decisions], return_index=True)
        return decisions[first[: self.num_visible]]

    def share_of_decisions(self, stationary: SomeArray) -> SomeArray:
        """Return [V] the fraction of decisions in each of the user's states, given [S] of steps."""
        if not self.fits:
            return stationary[: self.num_visible]
        xp, size = array_namespace(stationary), self.num_visible + 1
        weights = xp.where(self.held == NO_ACTION, stationary, 0)
        length = {"minlength" if xp is np else "length": size}
        return (xp.bincount(self.visible, weights, **length) / weights.sum())[:-1]


def full_model(process: UserProcess, *, is_discounted: bool) -> FullModel:
    """Return the model of a process of events, and warn of any clock that its phases fit poorly."""
    index = state_index_of(process)
    phased = PhaseProcess.of(process) if isinstance(process, ClockProcess) else None
    if phased is None or not process.has_clocks_with_memory:
        model = as_finite_model(process, index.graph)
        states = np.arange(model.num_states)
        return FullModel(model, index.num_states, states, np.full_like(states, NO_ACTION), ())

    for fit in {fit.clock: fit for fit in phased.fits if fit.is_poor}.values():
        warn(
            f"this result is for a model that fits a clock poorly, {fit}: give that clock more "
            "phases, or check the result with evaluate"
        )
    if process not in _PHASE_GRAPHS:
        _PHASE_GRAPHS[process] = find_reachable_states(phased)
    graph = _PHASE_GRAPHS[process]
    model = as_finite_model(phased, graph)
    ends = model.num_states - len(graph.start)
    full = FullModel(
        model,
        index.num_states,
        visible=np.append(index.rows_of(graph.states.state), [index.num_states] * ends).astype(int),
        held=np.append(graph.states.held, [NO_ACTION] * ends).astype(int),
        fits=tuple(phased.fits),
    )
    return _with_lump_sums_at_decisions(full) if is_discounted else full


def indistinguishable_states(process: UserProcess) -> IntArray | None:
    """Return [V] a number that states share if `index`, `features` and `allowed` agree in them.

    It is None if those of `index` and `features` that the user gave tell all the states apart.
    """
    if not (process.index_fn or process.features_fn):
        return None
    graph = state_index_of(process).graph
    with on_concrete_values():
        rows, features = _observe_all(jax.lax.stop_gradient(process.view), graph.states)
    seen = (
        graph.allowed,
        rows if process.index_fn else None,
        features if process.features_fn else None,
    )
    _, groups = np.unique(state_numbers(jax.device_get(seen)), axis=0, return_inverse=True)
    return None if groups.max() + 1 == len(groups) else groups.ravel()


@jax.jit
def _observe_all(process: Process, states: PyTree) -> tuple[Array | None, Array | None]:
    observations = jax.vmap(process.observe)(states)
    return observations.state, observations.features


def _with_lump_sums_at_decisions(full: FullModel) -> FullModel:
    """Pay the mean of each lump sum as its step begins, and not in its last phase."""
    model, is_holding = full.model, full.held != NO_ACTION
    own = model.expect(model.rewards)
    xp, states = array_namespace(own), np.arange(model.num_states)
    if not is_traced(own) and not own[full.held, states][is_holding].any():
        return full
    totals = own
    for _ in range(sum(fit.phases - 1 for fit in full.fits)):  # the most changes of phase in a step
        to_come = xp.where(is_holding, totals[full.held, states], 0)
        totals = own + model.expect(model.at_successor(to_come))
    return full._replace(model=dataclasses.replace(model, rewards=xp.where(is_holding, 0, totals)))
