"""A flight or a network, as arrays. A flight is a network of one leg."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError, InputWarning
from smdp_jax.base.host_types import JsonObject
from smdp_jax.base.pytrees import is_traced, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.domain import Domain
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import Policy, PolicyLike, require_single_policy
from smdp_jax.core.process import Process
from smdp_jax.revenue.scenario.file_keys import FORMAT_VERSION
from smdp_jax.revenue.scenario.segment_keys import segment_entries
from smdp_jax.revenue.scenario.segments import Segments, first_choices
from smdp_jax.revenue.scenario.structure import Structure, structure_of
from smdp_jax.revenue.scenario.validation import (
    CLASS_SETTINGS,
    LEG_SETTINGS,
    checked_fields,
    warn_of_free_money,
)

SETTINGS = ("horizon_days", "demand_cv", *LEG_SETTINGS, *CLASS_SETTINGS)
_FROM_SEGMENTS = ("demand", "demand_sd", "booking_curve")


@stored(
    "Scenario",
    fields="horizon_days demand_cv capacity bump_cost fare demand demand_sd cancel_probability "
    "cancel_fee no_show_probability booking_curve uses name class_names leg_names "
    "curve_lengths overbooking periods structure segments",
    kind="scenario",
)
@pytree
class Scenario(Domain):
    """What is sold, who asks for it, and what goes wrong. Get one from `load_scenario`.

    There are L legs and K classes (a network's products), dearest first. The numbers are pytree
    leaves named as in the scenario file, so `vmap` and `grad` reach them through `replace`.

    With `segments`, a class's `demand` and `booking_curve` follow from them: they are its sales
    if every class is always open.
    """

    horizon_days: Any  # []
    demand_cv: Any  # []
    capacity: Any  # [L]
    bump_cost: Any  # [L]
    fare: Any  # [K]
    demand: Any  # [K]
    demand_sd: Any  # [K], 0 where demand is Poisson
    cancel_probability: Any  # [K]
    cancel_fee: Any  # [K]
    no_show_probability: Any  # [K]
    booking_curve: Any  # [K, longest curve], padded with zeros
    uses: Any  # [K, L], 1 where a class takes a seat on a leg

    name: str = static()
    class_names: tuple[str, ...] = static()
    leg_names: tuple[str, ...] = static()  # empty for a single flight
    curve_lengths: tuple[int, ...] = static()
    overbooking: bool = static()
    periods: int | None = static()  # if set, each period brings at most one request
    structure: Structure = static()

    segments: Segments | None = None

    @property
    def is_network(self) -> bool:
        return bool(self.leg_names)

    @property
    def show_probability(self) -> Any:
        """[K] the chance, at the sale, that a ticket is flown."""
        return (1 - self.cancel_probability) * (1 - self.no_show_probability)

    @property
    def seat_probability(self) -> Any:
        """[K] the chance that a sale uses up a seat. Without overbooking, a no-show does too."""
        return self.show_probability if self.overbooking else 1 - self.cancel_probability

    @property
    def net_fare(self) -> Any:
        """[K] what a sale is expected to bring once refunds are paid."""
        return self.fare - self.cancel_probability * (self.fare - self.cancel_fee)

    @property
    def arrivals(self) -> Scenario:
        """Who comes, and when: with segments, a scenario whose classes are those segments."""
        if not self.segments:
            return self
        nothing = np.zeros(len(self.segments.names))
        numbers: dict[str, Any] = dict.fromkeys(CLASS_SETTINGS, nothing)
        return dataclasses.replace(
            self,
            **numbers | {"demand": self.segments.demand},
            booking_curve=self.segments.booking_curve,
            uses=np.zeros((len(nothing), len(self.capacity))),
            class_names=self.segments.names,
            curve_lengths=self.segments.curve_lengths,
            structure=self.structure._replace(cancels=False),
            segments=None,
        )

    def replace(self, **changes: Any) -> Scenario:
        """A copy with other numbers. One number stands for all classes or legs.

        Concrete numbers are checked as in a file. Traced ones keep this scenario's room for
        requests, so trace from the scenario with the most demand. With segments, their
        `segment_demand` takes the place of `demand`.
        """
        traced = is_traced((self, changes))
        numerics = jnp if traced else np
        arrays: dict[str, Any] = {}
        settings = {name: getattr(self, name) for name in SETTINGS}
        if self.segments:
            settings = {k: v for k, v in settings.items() if k not in _FROM_SEGMENTS}
            settings["segment_demand"] = self.segments.demand
        for name, value in changes.items():
            if name not in settings:
                fault = "the segments decide the" if name in SETTINGS else "unknown"
                raise InputError(f"{fault} setting {name!r}: choose from {', '.join(settings)}")
            shape = np.shape(settings[name])
            try:
                arrays[name] = numerics.broadcast_to(numerics.asarray(value, dtype=float), shape)
            except (TypeError, ValueError):
                raise InputError(f"{name} must be a number or numbers of shape {shape}") from None
        if self.segments and "segment_demand" in arrays:
            segments = dataclasses.replace(self.segments, demand=arrays.pop("segment_demand"))
            arrays |= first_choices(segments) | {"segments": segments}
        changed = dataclasses.replace(self, **arrays)
        if not traced:
            changed = Scenario(**checked_fields(scenario_to_dict(changed), keep_order=True))
            if changes.keys() & {"fare", "bump_cost"}:
                warn_of_free_money(changed)
            return changed
        structure = self.structure._replace(
            uncertain=self.structure.uncertain or bool({"demand_cv", "demand_sd"} & changes.keys()),
            cancels=self.structure.cancels or "cancel_probability" in changes,
        )
        return dataclasses.replace(changed, structure=structure)

    def __repr__(self) -> str:
        legs = f"{len(self.leg_names)} legs, " if self.is_network else ""
        segments = f", {len(self.segments.names)} segments" if self.segments else ""
        return f"<Scenario {self.name!r}: {legs}{len(self.class_names)} classes{segments}>"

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

    def wrap_loaded_policy(self, policy: Policy, method: str) -> PolicyLike:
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
        largest = Structure(*map(max, zip(*(each.structure for each in variants), strict=True)))
        return [dataclasses.replace(variant, structure=largest) for variant in variants]

    def to_document(self) -> JsonObject:
        require_single_policy(np.ndim(self.horizon_days) == 0)
        return scenario_to_dict(jax.tree.map(_as_short_decimal, self))

    @classmethod
    def from_document(cls, document: JsonObject) -> Scenario:
        # Any warning was given when the scenario was first read.
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return scenario_from_dict(document, keep_order=True)


def _as_short_decimal(leaf: Any) -> np.ndarray:
    """Return numbers that passed through single precision as the decimals that they came from."""
    leaf = np.asarray(leaf)
    return leaf.astype(str).astype(float) if leaf.dtype == np.float32 else leaf


def without_choice(scenario: Scenario) -> Scenario:
    """The scenario in which a customer whose first choice is closed goes home."""
    structure = structure_of(vars(scenario) | {"segments": None}, scenario.periods)
    return dataclasses.replace(scenario, segments=None, structure=structure)


def scenario_as_numpy(scenario: Scenario) -> Scenario:
    """In NumPy and double precision, for work that cannot be traced."""
    if is_traced(scenario):
        raise InputError(
            "a network's plan and bound, and all work on segments but `evaluate`, need a scenario "
            "of plain numbers: make it outside jit and vmap"
        )
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), scenario)


def refuse_segments(scenario: Any, what: str, cure: str = "") -> None:
    """Stop a job that would otherwise ignore, in silence, that customers choose."""
    if getattr(scenario, "segments", None):
        raise InputError(f"{what} does not take a scenario with segments{cure and ': '}{cure}")


def scenario_from_dict(document: Mapping[str, Any], *, keep_order: bool = False) -> Scenario:
    """Check the keys of a scenario file and build the scenario."""
    scenario = Scenario(**checked_fields(document, keep_order))
    warn_of_free_money(scenario)
    return scenario


def scenario_to_dict(scenario: Scenario) -> dict[str, Any]:
    """The keys of a scenario file that gives this scenario."""
    document: dict[str, Any] = {
        "format_version": FORMAT_VERSION if scenario.segments else 1,
        "name": scenario.name,
        "horizon_days": float(scenario.horizon_days),
        "demand_cv": float(scenario.demand_cv),
        "overbooking": scenario.overbooking,
    }
    if scenario.periods:
        document["periods"] = scenario.periods
    columns = {name: np.asarray(getattr(scenario, name)).tolist() for name in CLASS_SETTINGS}
    curves = np.asarray(scenario.booking_curve)
    classes = [
        {"name": name}
        | {key: column[row] for key, column in columns.items()}
        | {"booking_curve": curves[row, : scenario.curve_lengths[row]].tolist()}
        for row, name in enumerate(scenario.class_names)
    ]
    if scenario.segments:
        classes = [{k: v for k, v in entry.items() if k not in _FROM_SEGMENTS} for entry in classes]
        document["segments"] = segment_entries(scenario.segments, scenario.class_names)
    legs = [
        {"capacity": float(seats), "bump_cost": float(cost)}
        for seats, cost in zip(scenario.capacity, scenario.bump_cost, strict=True)
    ]
    if not scenario.is_network:
        return document | legs[0] | {"classes": classes}
    for entry, uses in zip(classes, np.asarray(scenario.uses), strict=True):
        entry["legs"] = [scenario.leg_names[leg] for leg in np.flatnonzero(uses)]
    named = [{"name": name} | leg for name, leg in zip(scenario.leg_names, legs, strict=True)]
    return document | {"legs": named, "products": classes}
