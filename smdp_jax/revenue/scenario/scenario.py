"""A scenario: one typical departure of a flight or a network, as arrays.

A flight is a network of one leg, so one class and one simulator serve both. `structure.py` gives
the distribution of demand, `demand_curves.py` its timing, and `segments.py` how customers choose.

A scenario also converts to and from the keys of its file here. `Scenario.replace` checks new
numbers by that round trip, so they meet the same rules as a file's, which are in `validation.py`.
"""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt

from smdp_jax.base.errors import InputError, InputWarning, warn
from smdp_jax.base.host_types import Json, JsonObject
from smdp_jax.base.phrases import format_count
from smdp_jax.base.products import matmul
from smdp_jax.base.pytrees import is_traced, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import SomeArray
from smdp_jax.core.domain import Domain
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import Policy, PolicyLike, require_single_policy
from smdp_jax.core.process import Process
from smdp_jax.revenue.scenario.file_keys import FORMAT_VERSION
from smdp_jax.revenue.scenario.segment_keys import list_class_names, segments_to_entries
from smdp_jax.revenue.scenario.segments import Segments, first_choices
from smdp_jax.revenue.scenario.structure import Structure, make_structure
from smdp_jax.revenue.scenario.validation import CLASS_SETTINGS, LEG_SETTINGS, build_fields

# The numbers that `Scenario.replace` and a sweep can change.
SETTINGS = ("horizon_days", "demand_cv", *LEG_SETTINGS, *CLASS_SETTINGS)
_SET_BY_SEGMENTS = ("demand", "demand_sd", "booking_curve")


@stored(
    "Scenario",
    fields="horizon_days demand_cv capacity bump_cost fare demand demand_sd cancel_probability "
    "cancel_fee no_show_probability booking_curve uses name class_names leg_names "
    "curve_lengths overbooking periods structure segments",
    kind="scenario",
)
@pytree
class Scenario(Domain):
    """One typical departure: what is sold, who asks for it, and who cancels or does not show.

    Get one from `load_scenario` or `fit_scenario`, and change its numbers with `replace`. It is a
    `Domain`, so `train`, `evaluate` and `sweep` take it in place of a process.

    The classes (a network's products) are in order of fare, the highest first. With `segments`,
    customers choose among them, and a class's `demand` and `booking_curve` are then its sales if
    every class is always open.

    Attributes:
        horizon_days: [], the days from the opening of sales to departure.
        demand_cv: [], the uncertainty in the level of demand. All of a departure's demand is
            multiplied by one random factor, with mean 1 and this standard deviation.
        capacity: [legs], seats.
        bump_cost: [legs], the cost per passenger who is denied boarding.
        fare: [classes], the price of one booking.
        demand: [classes], the expected number of requests per departure.
        demand_sd: [classes], the standard deviation of that number, or 0 where it is Poisson.
        cancel_probability: [classes], the probability that a booking is cancelled before departure.
        cancel_fee: [classes], the money that is kept when the fare is refunded.
        no_show_probability: [classes], the probability that a booking which was not cancelled does
            not show.
        booking_curve: [classes, longest curve], the shares of requests in equal periods of the
            horizon, earliest first, padded with zeros.
        uses: [classes, legs], 1 where a class takes a seat on a leg, and otherwise 0.
        name: The name that reports show.
        class_names: The name of each class.
        leg_names: The name of each leg of a network. It is empty for a single flight.
        curve_lengths: The number of periods in each class's booking curve.
        overbooking: Whether more bookings than seats may be held.
        periods: If it is set, the horizon is divided into this many periods, each with at most one
            request.
        structure: The array sizes that the simulator is compiled for.
        segments: The kinds of customer, if they choose among classes, and otherwise None.

    Example:
        >>> import smdp_jax as sj
        >>> flight = sj.load_scenario("gosavi-2007")
        >>> flight
        Scenario 'gosavi-2007': 3 classes
          capacity: 100 seats, with overbooking
          demand:   140 requests in 100 days
          fares:    199 to 350
        >>> flight.net_fare.round(1).tolist()
        [248.0, 230.0, 189.1]

    Note:
        A scenario is a pytree. Its arrays are leaves, so `jit`, `vmap` and `grad` can trace them,
        and scenarios that differ only in their numbers can share compiled code.
    """

    horizon_days: SomeArray
    demand_cv: SomeArray
    capacity: SomeArray
    bump_cost: SomeArray
    fare: SomeArray
    demand: SomeArray
    demand_sd: SomeArray
    cancel_probability: SomeArray
    cancel_fee: SomeArray
    no_show_probability: SomeArray
    booking_curve: SomeArray
    uses: SomeArray

    name: str = static()
    class_names: tuple[str, ...] = static()
    leg_names: tuple[str, ...] = static()
    curve_lengths: tuple[int, ...] = static()
    overbooking: bool = static()
    periods: int | None = static()
    structure: Structure = static()

    segments: Segments | None = None

    @property
    def is_network(self) -> bool:
        """Whether it was given as legs and products, and not as a single flight."""
        return bool(self.leg_names)

    @property
    def show_probability(self) -> SomeArray:
        """[classes], the probability at the time of sale that a ticket is flown."""
        return (1 - self.cancel_probability) * (1 - self.no_show_probability)

    @property
    def seat_probability(self) -> SomeArray:
        """[classes], the probability that a sale uses up a seat.

        Without overbooking a no-show does so too, since its seat could not be sold again.
        """
        return self.show_probability if self.overbooking else 1 - self.cancel_probability

    @property
    def net_fare(self) -> SomeArray:
        """[classes], the money that a sale is expected to bring once refunds are paid."""
        return self.fare - self.cancel_probability * (self.fare - self.cancel_fee)

    @property
    def arrivals(self) -> Scenario:
        """Who comes, and when: with segments, a scenario whose classes are those segments."""
        if not self.segments:
            return self
        zeros = np.zeros(len(self.segments.names))
        return dataclasses.replace(
            self,
            fare=zeros,
            demand=self.segments.demand,
            demand_sd=zeros,
            cancel_probability=zeros,
            cancel_fee=zeros,
            no_show_probability=zeros,
            booking_curve=self.segments.booking_curve,
            uses=np.zeros((len(zeros), len(self.capacity))),
            class_names=self.segments.names,
            curve_lengths=self.segments.curve_lengths,
            structure=self.structure._replace(cancels=False),
            segments=None,
        )

    def replace(self, **changes: npt.ArrayLike) -> Scenario:
        """Return a copy with new numbers. The classes keep their order, whatever the new fares.

        Args:
            **changes: New values of `horizon_days`, `demand_cv`, `capacity`, `bump_cost`, `fare`,
                `demand`, `demand_sd`, `cancel_probability`, `cancel_fee` or `no_show_probability`.
                A single number applies to all classes or legs. With segments, `segment_demand` of
                shape [segments] takes the place of `demand`.

        Returns:
            The new scenario.

        Raises:
            InputError: If a name is unknown, a shape is wrong, or a concrete number would be
                refused in a file.

        Example:
            >>> import smdp_jax as sj
            >>> flight = sj.load_scenario("gosavi-2007")
            >>> flight.replace(demand=1.5 * flight.demand, capacity=90).demand.tolist()
            [21.0, 42.0, 147.0]

        Note:
            It works under `jit`, `vmap` and `grad`. Traced numbers cannot be checked, and the copy
            keeps this scenario's limit on the number of requests per departure. So call `replace`
            on the scenario with the most demand.
        """
        traced = is_traced((self, changes))
        arrays = self._broadcast_changes(changes, traced)
        changed = self
        if self.segments and "segment_demand" in arrays:
            segments = dataclasses.replace(self.segments, demand=arrays.pop("segment_demand"))
            changed = dataclasses.replace(
                self, segments=segments, **first_choices(segments)._asdict()
            )
        changed = dataclasses.replace(changed, **arrays)  # type: ignore[arg-type]
        if traced:
            # A traced number may be anything, so the compiled code must allow for it.
            varies = "demand_cv" in changes or "demand_sd" in changes
            structure = self.structure._replace(
                uncertain=self.structure.uncertain or varies,
                cancels=self.structure.cancels or "cancel_probability" in changes,
            )
            return dataclasses.replace(changed, structure=structure)
        changed = Scenario(**build_fields(scenario_to_dict(changed), keep_order=True))
        if "fare" in changes or "bump_cost" in changes:
            _warn_if_bumping_pays(changed)
        return changed

    def _broadcast_changes(
        self, changes: Mapping[str, npt.ArrayLike], traced: bool
    ) -> dict[str, SomeArray]:
        """Each of `replace`'s arguments, in the shape of the setting that it replaces."""
        xp = jnp if traced else np
        settings = {name: getattr(self, name) for name in SETTINGS}
        if self.segments:
            settings = {name: x for name, x in settings.items() if name not in _SET_BY_SEGMENTS}
            settings["segment_demand"] = self.segments.demand
        arrays = {}
        for name, value in changes.items():
            if name not in settings:
                fault = "the segments decide the" if name in SETTINGS else "unknown"
                raise InputError(f"{fault} setting {name!r}: choose from {', '.join(settings)}")
            shape = np.shape(settings[name])
            try:
                arrays[name] = xp.broadcast_to(xp.asarray(value, dtype=float), shape)
            except (TypeError, ValueError):
                raise InputError(f"{name} must be a number or numbers of shape {shape}") from None
        return arrays

    def __repr__(self) -> str:
        parts = [format_count(len(self.leg_names), "leg")] if self.is_network else []
        parts.append(format_count(len(self.class_names), "class", "classes"))
        if self.segments:
            parts.append(format_count(len(self.segments.names), "segment"))
        title = f"Scenario {self.name!r}: {', '.join(parts)}"
        demand = self.segments.demand if self.segments else self.demand
        shown = self.horizon_days, self.capacity, demand, self.fare
        # JAX also builds scenarios whose leaves are tracers, shapes or placeholders.
        concrete = all(isinstance(x, np.ndarray | np.number | jax.Array) for x in shown)
        if not concrete or is_traced(shown) or [x.ndim for x in shown] != [0, 1, 1, 1]:
            return f"{title}, with traced or batched numbers"
        days, capacity, demand, fare = map(np.asarray, shown)
        overbooking = "with" if self.overbooking else "without"
        arrivals = "customers" if self.segments else "requests"
        return (
            f"{title}\n"
            f"  capacity: {capacity.sum():,g} seats, {overbooking} overbooking\n"
            f"  demand:   {demand.sum():,g} {arrivals} in {days:,g} days\n"
            f"  fares:    {fare.min():,g} to {fare.max():,g}"
        )

    # The `Domain` protocol, through which the library trains, evaluates, sweeps and stores it.
    # `scenario_domain` stands on layers above this one, so it is imported on first use.

    def process_for_learner(self, learner: Learner) -> Process:
        from smdp_jax.revenue import scenario_domain

        return scenario_domain.make_training_process(learner, self)

    def process_for_policy(self, policy: PolicyLike) -> tuple[Process, PolicyLike]:
        from smdp_jax.revenue import scenario_domain

        return scenario_domain.make_evaluation_process(self, policy)

    def adapt_learner(self, learner: Learner, process: Process) -> Learner:
        from smdp_jax.revenue import scenario_domain

        return scenario_domain.adapt_learner_to_flights(learner, process)

    def default_steps(self, learner: Learner, process: Process) -> int:
        from smdp_jax.revenue import scenario_domain

        return scenario_domain.default_flight_steps(learner, process)

    def wrap_loaded_policy(self, policy: Policy, method: str) -> Callable[..., bool]:
        from smdp_jax.revenue import scenario_domain

        return scenario_domain.make_saved_policy(policy, method)

    def check_sweepable(self) -> None:
        refuse_segments(self, "a sweep", "call train for each setting, under vmap for many seeds")

    def setting_names(self) -> list[str]:
        """Return names such as "fare", for every class at once, and "fare.Q", for one."""
        of_classes = [f"{name}.{row}" for name in CLASS_SETTINGS for row in self.class_names]
        of_legs = [f"{name}.{leg}" for name in LEG_SETTINGS for leg in self.leg_names]
        return [*SETTINGS, *of_classes, *of_legs]

    def with_settings(self, changes: Mapping[str, float]) -> Scenario:
        arrays: dict[str, np.ndarray] = {}
        # Sorted, so that "fare.Q" is applied after "fare".
        for name, value in sorted(changes.items()):
            setting, dot, entry = name.partition(".")
            rows = self.class_names if setting in CLASS_SETTINGS else self.leg_names
            array = arrays.setdefault(setting, np.array(getattr(self, setting), dtype=float))
            array[rows.index(entry) if dot else ...] = value
        if "bump_cost" in arrays and not self.overbooking:
            raise InputError("the scenario does not allow overbooking, so bump_cost has no effect")
        return self.replace(**arrays) if arrays else self

    def share_structure(self, variants: Sequence[Self]) -> list[Self]:
        """Give the variants the smallest structure that fits them all."""
        structures = [variant.structure for variant in variants]
        largest = Structure._make(max(values) for values in zip(*structures, strict=True))
        return [dataclasses.replace(variant, structure=largest) for variant in variants]

    def to_document(self) -> JsonObject:
        require_single_policy(np.ndim(self.horizon_days) == 0)
        return scenario_to_dict(jax.tree.map(_as_short_decimal, self))

    @classmethod
    def from_document(cls, document: JsonObject) -> Scenario:
        # Any warning was given when the scenario was first read.
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return scenario_from_dict(document, keep_order=True)


def scenario_from_dict(document: Mapping[str, Json], *, keep_order: bool = False) -> Scenario:
    """Check the keys of a scenario file and build the scenario.

    The classes are sorted by fare, unless `keep_order` is true.
    """
    scenario = Scenario(**build_fields(document, keep_order=keep_order))
    _warn_if_bumping_pays(scenario)
    return scenario


def scenario_to_dict(scenario: Scenario) -> JsonObject:
    """The keys of a scenario file that loads as this concrete scenario."""
    document: JsonObject = {
        "format_version": FORMAT_VERSION if scenario.segments else 1,
        "name": scenario.name,
        "horizon_days": float(scenario.horizon_days),
        "demand_cv": float(scenario.demand_cv),
        "overbooking": scenario.overbooking,
    }
    if scenario.periods:
        document["periods"] = scenario.periods
    if scenario.segments:
        document["segments"] = segments_to_entries(scenario.segments, scenario.class_names)
    classes = _class_entries(scenario)
    legs: list[JsonObject] = [
        {"capacity": float(seats), "bump_cost": float(cost)}
        for seats, cost in zip(scenario.capacity, scenario.bump_cost, strict=True)
    ]
    if not scenario.is_network:
        return document | legs[0] | {"classes": classes}
    for entry, uses in zip(classes, np.asarray(scenario.uses), strict=True):
        entry["legs"] = [scenario.leg_names[leg] for leg in np.flatnonzero(uses)]
    legs = [{"name": name} | leg for name, leg in zip(scenario.leg_names, legs, strict=True)]
    return document | {"legs": legs, "products": classes}


def without_choice(scenario: Scenario) -> Scenario:
    """The scenario in which a customer whose first choice is closed buys nothing."""
    structure = make_structure(
        demand=scenario.demand,
        demand_sd=scenario.demand_sd,
        demand_cv=float(scenario.demand_cv),
        capacity=scenario.capacity,
        cancel_probability=scenario.cancel_probability,
        periods=scenario.periods,
    )
    return dataclasses.replace(scenario, segments=None, structure=structure)


def scenario_as_numpy(scenario: Scenario) -> Scenario:
    """The scenario in NumPy and double precision, for work that cannot be traced."""
    if is_traced(scenario):
        raise InputError(
            "this needs a scenario of plain numbers, not traced ones: make it outside jit and "
            "vmap. That holds for a network's plan and bound, and for all work on segments except "
            "`evaluate`"
        )
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), scenario)


def refuse_segments(scenario: object, what: str, advice: str = "") -> None:
    """Stop the job `what`, which would otherwise silently ignore that customers choose."""
    if getattr(scenario, "segments", None):
        suffix = f": {advice}" if advice else ""
        raise InputError(f"{what} does not take a scenario with segments{suffix}")


def _class_entries(scenario: Scenario) -> list[JsonObject]:
    """The `[[classes]]` of the scenario's file, without what its segments decide."""
    columns = {key: np.asarray(getattr(scenario, key)).tolist() for key in CLASS_SETTINGS}
    curves = zip(np.asarray(scenario.booking_curve), scenario.curve_lengths, strict=True)
    columns["booking_curve"] = [curve[:length].tolist() for curve, length in curves]
    if scenario.segments:
        columns = {key: column for key, column in columns.items() if key not in _SET_BY_SEGMENTS}
    return [
        {"name": name} | {key: column[row] for key, column in columns.items()}
        for row, name in enumerate(scenario.class_names)
    ]


def _as_short_decimal(leaf: SomeArray) -> np.ndarray:
    """Numbers that passed through single precision, as the decimals that they came from."""
    leaf = np.asarray(leaf)
    return leaf.astype(str).astype(float) if leaf.dtype == np.float32 else leaf


def _warn_if_bumping_pays(scenario: Scenario) -> None:
    if not scenario.overbooking:
        return
    bump_costs = matmul(scenario.uses, scenario.bump_cost)
    if above := [scenario.class_names[row] for row in np.flatnonzero(scenario.fare > bump_costs)]:
        warn(
            f"the fare of {list_class_names(above)} is above the bump cost, so unlimited "
            "overbooking pays: raise bump_cost if it should not"
        )
