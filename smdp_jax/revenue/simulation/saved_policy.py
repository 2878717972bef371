"""A scenario's policy as a booking system calls it: one request, given the live bookings."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_number
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.phrases import format_count
from smdp_jax.base.products import FULL_PRECISION
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array
from smdp_jax.core.policy import Policy
from smdp_jax.core.records import Observation
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.simulation.request_stream import NO_PRODUCT
from smdp_jax.revenue.simulation.views import Request, View, view_of

# A class, the days before departure when it was sold, and perhaps its fare.
LiveBooking = tuple[str, float] | tuple[str, float, float]

_MAX_CLASSES_LISTED = 30  # in a message


@stored("SavedPolicy", fields="policy method")
@dataclasses.dataclass(frozen=True, eq=False)
class SavedPolicy:
    """What `load_policy` returns for a scenario's policy. Call it to answer one request.

    It can also be passed to `evaluate`, and to any other function that takes a policy.

    Attributes:
        policy: The policy itself.
        method: The name that it was saved under, such as "emsr-b".
        scenario: The scenario that the policy was made for.

    Note:
        Calling it runs on the host and gives a Python bool, so it cannot be traced. Its `policy` is
        a pytree, which `jit` and `vmap` take.

    Example:
        >>> import smdp_jax as sj
        >>> flight = sj.load_scenario("late-business")
        >>> sj.save_policy("limits.policy", sj.limits_policy(flight, [100, 1]), "my-limits")
        >>> decide = sj.load_policy("limits.policy")
        >>> decide
        SavedPolicy('my-limits' for 'late-business', 2 classes)
        >>> decide("leisure", 30), decide("leisure", 30, bookings=[("leisure", 45)])
        (True, False)
    """

    policy: Policy
    method: str

    @property
    def scenario(self) -> Scenario:
        return view_of(self.policy).scenario

    def __call__(
        self,
        fare_class: str,
        days_before: float,
        bookings: Iterable[LiveBooking] = (),
        *,
        fare: float | None = None,
        requests: Mapping[str, int] | None = None,
    ) -> bool:
        """Decide whether to sell.

        Args:
            fare_class: The name of the class or product that is requested.
            days_before: Days to departure.
            bookings: `(class, days before departure when sold)` for each booking that has not been
                cancelled, optionally with its fare as a third entry.
            fare: This request's fare, if it is not the class's.
            requests: A dict with the number of earlier requests for each class, including refused
                ones. It is needed only by a policy that was trained on a scenario with uncertain
                demand.

        Returns:
            True to sell, and False to refuse.

        Raises:
            InputError: If a class is unknown, a number is negative, a booking was sold later than
                the request, or the policy needs `requests` and has none.
        """
        request = self._make_request(fare_class, days_before, fare)
        live = [self._make_request(*booking) for booking in bookings]
        if any(booking.days < days_before for booking in live):
            raise InputError(f"a booking was sold later than this request, at {days_before} days")
        # Padding to a power of two means few compilations.
        length = 1 << max(len(live), 2 * self.scenario.structure.typical_seats).bit_length()
        padding = [Request(NO_PRODUCT, days_before, 0.0)] * (length - len(live))
        columns = Request(*map(np.array, zip(*live, *padding, strict=True)))
        return bool(_decide(self._on_device, request, columns, self._count_by_class(requests)))

    def __repr__(self) -> str:
        classes = format_count(len(self.scenario.class_names), "class", "classes")
        return f"SavedPolicy({self.method!r} for {self.scenario.name!r}, {classes})"

    def check_shapes(self) -> None:
        """Trace one decision, which fails if the policy's arrays do not fit its scenario."""
        request = self._make_request(self.scenario.class_names[0], 1.0)
        bookings = Request(*(np.array([entry]) for entry in request))
        jax.eval_shape(_decide, self.policy, request, bookings, self._count_by_class({}))

    @functools.cached_property
    def _on_device(self) -> Policy:
        return jax.device_put(self.policy)

    @functools.cached_property
    def _class_indices(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.scenario.class_names)}

    def _index_of(self, fare_class: str) -> int:
        if fare_class not in self._class_indices:
            known = ", ".join(map(repr, self.scenario.class_names[:_MAX_CLASSES_LISTED]))
            raise InputError(f"unknown class {fare_class!r}: the policy knows {known}")
        return self._class_indices[fare_class]

    def _make_request(self, fare_class: str, days: float, fare: float | None = None) -> Request:
        index = self._index_of(fare_class)
        check_number("days_before", days)
        check_number("fare", fare)
        paid = self.scenario.fare[index] if fare is None else fare
        return Request(index, float(days), float(paid))

    def _count_by_class(self, requests: Mapping[str, int] | None) -> FloatArray | None:
        if not view_of(self.policy).counts_requests:
            return None
        if requests is None:
            raise InputError("this policy follows the pace of demand: pass requests={class: count}")
        check_number("requests", list(requests.values()))
        counts = np.zeros(len(self._class_indices))
        counts[[self._index_of(name) for name in requests]] = list(requests.values())
        return counts


def observe_bookings(
    view: View, request: Request, bookings: Request, seen: Array | None
) -> Observation:
    """The observation of a request, given [bookings] live ones, padded with `NO_PRODUCT`."""
    real = jnp.asarray(bookings.product != NO_PRODUCT, float)
    tallies = jax.tree.map(
        lambda x: jnp.tensordot(real, x, 1, precision=FULL_PRECISION),
        jax.vmap(view.tally)(bookings),
    )
    return view.observe(tallies, request, seen)


@jax.jit
def _decide(policy: Policy, request: Request, bookings: Request, seen: Array | None) -> Array:
    return policy.act(observe_bookings(view_of(policy), request, bookings, seen))
