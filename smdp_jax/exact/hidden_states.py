"""The finite model of a process whose policies do not see all of its state.

Two things can be hidden: the phases of clocks, and whatever a user's `index` and `features` both
leave out. The model has every state in full. This module says which of them a policy cannot tell
apart, and translates policies and results between the model's states and the user's.
"""

import dataclasses
import functools
import weakref
from typing import NamedTuple

import jax
import numpy as np

from smdp_jax.base.errors import warn
from smdp_jax.base.host_types import IntArray
from smdp_jax.base.pytrees import array_namespace, is_traced
from smdp_jax.base.types import PyTree, SomeArray
from smdp_jax.core.phase_type import PhaseTypeFit
from smdp_jax.core.process import Process
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.from_events import as_finite_model
from smdp_jax.exact.states import batches
from smdp_jax.exact.states.hashes import as_uint64, hash_states
from smdp_jax.exact.states.listing import StateList, list_states, listing_of
from smdp_jax.processes.clock_process import ClockProcess
from smdp_jax.processes.phase_process import NO_ACTION, PhaseProcess
from smdp_jax.processes.user_process import UserProcess

_PHASE_LISTS = weakref.WeakKeyDictionary[Process, StateList]()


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
    visible, twin = listing_of(process)
    if not process.has_clocks_with_memory:
        model = as_finite_model(process.view, visible)
        states = np.arange(model.num_states)
        return FullModel(model, visible.num_states, states, np.full_like(states, NO_ACTION), ())

    assert isinstance(process, ClockProcess) and isinstance(twin, ClockProcess)
    phased = PhaseProcess.of(process)
    for fit in {fit.clock: fit for fit in phased.fits if fit.is_poor}.values():
        warn(
            f"this result is for a model that fits a clock poorly, {fit}: give that clock more "
            "phases, or check the result with evaluate"
        )
    if twin not in _PHASE_LISTS:
        with batches.on_concrete_values():
            _PHASE_LISTS[twin] = list_states(PhaseProcess.of(twin))
    listed = _PHASE_LISTS[twin]
    model, ends = as_finite_model(phased, listed), int(listed.has_end)
    rows = visible.rows_of(listed.states.state)
    full = FullModel(
        model,
        visible.num_states,
        visible=np.append(rows, [visible.num_states] * ends).astype(int),
        held=np.append(listed.states.held, [NO_ACTION] * ends).astype(int),
        fits=tuple(phased.fits),
    )
    return _with_lump_sums_at_decisions(full) if is_discounted else full


def indistinguishable_states(process: UserProcess) -> IntArray | None:
    """Return [V] a number that states share if `index`, `features` and `allowed` agree in them.

    It is None if those of `index` and `features` that the user gave tell all the states apart.
    """
    if not (process.index_fn or process.features_fn):
        return None
    listed, twin = listing_of(process)
    hashes = listed.map(functools.partial(_hashes_of_observations, twin.view))
    _, groups = np.unique(as_uint64(hashes), return_inverse=True)
    return None if groups.max() + 1 == len(groups) else groups


@jax.jit
def _hashes_of_observations(process: UserProcess, states: PyTree) -> SomeArray:
    seen = jax.vmap(process.observe)(states)
    rows, features = process.index_fn and seen.state, process.features_fn and seen.features
    return hash_states((seen.allowed, rows, features))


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
