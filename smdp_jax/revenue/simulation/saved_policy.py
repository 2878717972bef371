"""A policy as a booking system calls it: one request, given the bookings that are live."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_number
from smdp_jax.base.errors import InputError
from smdp_jax.base.schemas import stored
from smdp_jax.core.policy import Policy
from smdp_jax.core.records import Observation
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT
from smdp_jax.revenue.simulation.views import Request, View


@stored("SavedPolicy", fields="policy method")
@dataclasses.dataclass(frozen=True, eq=False)
class SavedPolicy:
    """What `load_policy` returns."""

    policy: Policy
    method: str

    @property
    def scenario(self) -> Scenario:
        return self.policy.view.scenario

    def __call__(
        self,
        fare_class: str,
        days_before: float,
        bookings: Iterable[Sequence[Any]] = (),
        *,
        fare: float | None = None,
        requests: Mapping[str, int] | None = None,
    ) -> bool:
        """Whether to sell.

        Args:
            fare_class: The class or product that is asked for.
            days_before: Days to departure.
            bookings: `(class, days before departure when sold)` for each booking that has not been
                cancelled, optionally with its fare as a third entry.
            fare: This request's fare, if it is not the class's.
            requests: The earlier requests by class, refused ones included. Only a learned policy
                for uncertain demand needs them.
        """
        request = self._request(fare_class, days_before, fare)
        live = [self._request(*booking) for booking in bookings]
        if any(booking.days < days_before for booking in live):
            raise InputError(f"a booking was sold later than this request, at {days_before} days")
        # Few distinct lengths mean few compilations.
        length = 1 << max(len(live), 2 * self.scenario.structure.typical_seats).bit_length()
        padding = [Request(NO_PRODUCT, days_before, 0.0)] * (length - len(live))
        columns = Request(*map(np.array, zip(*live, *padding, strict=True)))
        return bool(_decide(self._on_device, request, columns, self._seen(requests)))

    def check_shapes(self) -> None:
        """Trace one decision, which fails if the parameters do not fit the scenario."""
        request = self._request(self.scenario.class_names[0], 1.0)
        bookings = Request(*(np.array([entry]) for entry in request))
        jax.eval_shape(_decide, self.policy, request, bookings, self._seen({}))

    @functools.cached_property
    def _on_device(self) -> Policy:
        return jax.device_put(self.policy)

    @functools.cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.scenario.class_names)}

    def _row(self, fare_class: str) -> int:
        if fare_class not in self._rows:
            known = ", ".join(map(repr, self.scenario.class_names[:30]))
            raise InputError(f"unknown class {fare_class!r}: the policy knows {known}")
        return self._rows[fare_class]

    def _request(self, fare_class: str, days: float, fare: float | None = None) -> Request:
        row = self._row(fare_class)
        check_number("days_before", days)
        check_number("fare", fare)
        return Request(row, float(days), float(self.scenario.fare[row] if fare is None else fare))

    def _seen(self, requests: Mapping[str, int] | None) -> np.ndarray | None:
        if not self.policy.view.counts_requests:
            return None
        if requests is None:
            raise InputError("this policy follows the pace of demand: pass requests={class: count}")
        check_number("requests", list(requests.values()))
        seen = np.zeros(len(self._rows))
        seen[[self._row(name) for name in requests]] = list(requests.values())
        return seen


def observe_bookings(view: View, request: Request, bookings: Request, seen: Any) -> Observation:
    """The observation of a request, given [N] live bookings padded with `NOBODY`."""
    real = (bookings.product != NO_PRODUCT).astype(float)
    tallies = jax.tree.map(lambda x: jnp.tensordot(real, x, 1), jax.vmap(view.tally)(bookings))
    return view.observe(tallies, request, seen)


@jax.jit
def _decide(policy: Policy, request: Request, bookings: Request, seen: Any) -> jax.Array:
    return policy.act(observe_bookings(policy.view, request, bookings, seen))
