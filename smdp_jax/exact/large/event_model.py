"""A process of events as a model with no matrix: each product runs its events on all states."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from smdp_jax.base.host_callback import host_device
from smdp_jax.base.host_types import FloatArray, IntArray
from smdp_jax.base.progress import StatusLine
from smdp_jax.base.types import PyTree
from smdp_jax.exact.large import kernels
from smdp_jax.exact.large.kernels import Backup, Estimate, Moments, Setting, Weights
from smdp_jax.exact.states import batches
from smdp_jax.exact.states.event_table import tabulate_events
from smdp_jax.exact.states.listing import StateList
from smdp_jax.processes.user_process import UserProcess

T = TypeVar("T")

# A larger batch is shared among more cores, and a smaller one stays in their caches.
_EVENTS_PER_BATCH = 2**19


class Choices(NamedTuple):
    """A policy, as the K actions that it may take in each state."""

    actions: IntArray  # [S, K] int32
    probabilities: FloatArray  # [S, K]

    @staticmethod
    def always(actions: IntArray) -> "Choices":
        """Return the policy that takes these [S] actions."""
        return Choices(actions[:, None], np.broadcast_to(1.0, (len(actions), 1)))


class EventModel:
    """The S listed states of a process, under one discount.

    Args:
        process: With concrete numbers.
        states: Its states.
        discount_rate: γ, or 0 for none.
        status: Where to show how far a long pass has got.

    Attributes:
        headline: What the status line says.
    """

    def __init__(
        self, process: UserProcess, states: StateList, discount_rate: float, status: StatusLine
    ) -> None:
        self.states = states
        self.num_states = states.num_states
        self.discount_rate = discount_rate
        self.status = status
        self.headline = f"solving {states.num_states:,} states"
        self._device = host_device()
        self._users_x64 = bool(jnp.result_type(float) == np.float64)  # for results read later
        with batches.on_concrete_values():
            self._process, index = jax.device_put((process, states.index), self._device)
        self._setting = Setting(index, discount_rate or None, states.has_end)

    def best_actions(self, weights: Weights, estimate: Estimate, count: int) -> IntArray:
        """Return [S, count] the actions with the highest residuals, the best first."""
        kernel = functools.partial(kernels.best_actions, count=count)
        return self._gather(self._each_batch(kernel, (weights, self._on_device(estimate))))

    def best_among(self, weights: Weights, estimate: Estimate, actions: IntArray) -> IntArray:
        """Return [S, 1] the best of [S, K] allowed actions."""
        kernel = functools.partial(kernels.best_actions, count=1)
        arguments = weights, self._on_device(estimate)
        offered = Choices(actions, np.broadcast_to(True, actions.shape))
        positions = self._gather(self._each_batch(kernel, arguments, offered))
        return np.take_along_axis(actions, positions, axis=1)

    def back_up(self, weights: Weights, estimate: Estimate, policy: Choices) -> Backup:
        """Return the [S] backups of a policy."""
        arguments = weights, self._on_device(estimate)
        return self._gather(self._each_batch(kernels.back_up, arguments, policy))

    def moments(self, policy: Choices, mean_reward: float = 0.0, gain: float = 0.0) -> Moments:
        """Return the [S] means of a policy's step, with the squares taken about these two."""
        arguments = float(mean_reward), float(gain)
        return self._gather(self._each_batch(kernels.moments, arguments, policy))

    def multiply_from_left(self, vector: FloatArray, policy: Choices, instant: float) -> FloatArray:
        """Return [S] vector · (I − D) / τ."""
        product = np.zeros(self.num_states)
        for rows, batch in self._each_batch(kernels.matrix_rows, (instant,), policy):
            product[rows] += vector[rows] * batch.diagonal
            flows = vector[rows, None] * batch.rates
            np.subtract.at(product, batch.successors.ravel(), flows.ravel())
        return product

    def matrix(
        self, policy: Choices, instant: float, shift: FloatArray, scales: FloatArray | None = None
    ) -> sparse.csr_array:
        """Return [S, S] (I − D) / τ plus [S] `shift` on its diagonal, with each row then scaled."""
        size = self.num_states
        width = policy.actions.shape[1] * self.states.shapes.num_events + 1
        # Memory that is never written to costs nothing.
        data, indices = np.empty(size * width), np.empty(size * width, np.int32)
        starts = np.zeros(size + 1, np.int32)
        for rows, batch in self._each_batch(kernels.matrix_rows, (instant,), policy):
            own = np.arange(rows.start, rows.stop, dtype=np.int32)
            entries = np.column_stack([batch.diagonal + shift[rows], -batch.rates])
            entries = (entries if scales is None else entries * scales[rows, None]).ravel()
            columns = np.column_stack([own, batch.successors]).ravel()
            row_starts = np.arange(len(own) + 1, dtype=np.int32) * width
            block = sparse.csr_array((entries, columns, row_starts), (len(own), size))
            block.eliminate_zeros()
            first = starts[rows.start]
            starts[rows.start : rows.stop + 1] = first + block.indptr
            written = slice(first, starts[rows.stop])
            data[written], indices[written] = block.data, block.indices
        return sparse.csr_array((data[: starts[-1]], indices[: starts[-1]], starts), (size, size))

    def _on_device(self, estimate: Estimate) -> Estimate:
        with batches.on_concrete_values(), jax.enable_x64(True):
            values = jax.device_put(estimate.values, self._device)
        return Estimate(values, float(estimate.gain), float(estimate.instant))

    def _each_batch(
        self, kernel: Callable[..., T], arguments: tuple[PyTree, ...], policy: Choices | None = None
    ) -> Iterator[tuple[slice, T]]:
        """Yield the rows of each batch, and a kernel's results under a policy or every action."""
        shapes, total = self.states.shapes, self.num_states
        actions = policy.actions.shape[1] if policy else shapes.num_actions
        size = min(max(_EVENTS_PER_BATCH // (actions * shapes.num_events), 1), total)
        pending: list[tuple[slice, T]] = []
        for rows, (narrow, own) in batches.padded_batches((self.states.narrow, policy), size):
            states = batches.cast_like(narrow, shapes.state)
            numbers = np.minimum(
                np.arange(rows.start, rows.start + size, dtype=np.int32), total - 1
            )
            with batches.on_concrete_values(), jax.enable_x64(self._users_x64):
                # The user's functions run in the user's precision, as they do in a simulation.
                events, allowed = tabulate_events(
                    self._process, self._setting.index, states, own and own.actions
                )
                with jax.enable_x64(True):
                    last = own.probabilities if own else allowed
                    pending.append((rows, kernel(self._setting, *arguments, events, numbers, last)))
            # JAX runs this batch while the caller works on the one before.
            while len(pending) > (rows.stop < total):
                done, results = pending.pop(0)
                yield done, batches.take(batches.to_host(results), slice(done.stop - done.start))
            self.status.show(self.headline)

    def _gather(self, results: Iterator[tuple[slice, T]]) -> T:
        """Join the results of all the batches."""
        whole: list[np.ndarray] = []
        for rows, batch in results:
            leaves, structure = jax.tree.flatten(batch)
            whole = whole or [np.empty((self.num_states, *x.shape[1:]), x.dtype) for x in leaves]
            for array, leaf in zip(whole, leaves, strict=True):
                array[rows] = leaf
        return jax.tree.unflatten(structure, whole)
