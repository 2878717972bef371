"""A flight or a network, as arrays. A flight is a network of one leg."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from smdp_jax.airline.room import request_room
from smdp_jax.core.errors import InputError
from smdp_jax.core.process import Environment, Process
from smdp_jax.core.pytree import is_traced, pytree, static

LEG_SETTINGS = ("capacity", "bump_cost")
CLASS_SETTINGS = (
    "fare",
    "demand",
    "demand_sd",
    "cancel_probability",
    "cancel_fee",
    "no_show_probability",
)
SETTINGS = ("horizon_days", "demand_cv", *LEG_SETTINGS, *CLASS_SETTINGS)


@pytree
class Scenario(Environment):
    """What is sold, who asks for it, and what goes wrong. Get one from `load_scenario`.

    There are L legs and K classes (a network's products), dearest first. The numbers are pytree
    leaves named as in the scenario file, so `vmap` and `grad` reach them through `replace`.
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

    # What the simulator is compiled for. All of it follows from the numbers above.
    _room: int = static()  # the most requests that one departure can hold
    _typical_requests: int = static()
    _typical_seats: int = static()  # on the largest leg
    _uncertain: bool = static()  # demand is more spread than Poisson
    _cancels: bool = static()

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

    def replace(self, **changes: Any) -> Scenario:
        """A copy with other numbers. One number stands for all classes or legs.

        Concrete numbers are checked as in a file. Traced ones keep this scenario's room for
        requests, so trace from the scenario with the most demand.
        """
        from smdp_jax.airline.schema import scenario_from_dict, scenario_to_dict

        traced = is_traced((self, changes))
        numerics = jnp if traced else np
        arrays = {}
        for name, value in changes.items():
            if name not in SETTINGS:
                raise InputError(f"unknown setting {name!r}: choose from {', '.join(SETTINGS)}")
            shape = np.shape(getattr(self, name))
            try:
                arrays[name] = numerics.broadcast_to(numerics.asarray(value, dtype=float), shape)
            except (TypeError, ValueError):
                raise InputError(f"{name} must be a number or numbers of shape {shape}") from None
        changed = dataclasses.replace(self, **arrays)
        if not traced:
            return scenario_from_dict(scenario_to_dict(changed), keep_order=True)
        return dataclasses.replace(
            changed,
            _uncertain=self._uncertain or bool({"demand_cv", "demand_sd"} & changes.keys()),
            _cancels=self._cancels or "cancel_probability" in changes,
        )

    def prepare(self, view: Any) -> Process:
        from smdp_jax.airline.simulator import simulator

        return simulator(self, view)

    def __repr__(self) -> str:
        legs = f"{len(self.leg_names)} legs, " if self.is_network else ""
        return f"<Scenario {self.name!r}: {legs}{len(self.class_names)} classes>"


def own_variance(demand: Any, demand_sd: Any) -> Any:
    """[K] the variance of each class's own gamma factor: what its spread has above Poisson."""
    excess = demand_sd**2 - demand
    return excess * ((excess > 0) & (demand > 0)) / (demand**2 + (demand == 0))


def structure(numbers: dict[str, Any], periods: int | None) -> dict[str, Any]:
    """The private fields of a scenario with these concrete numbers."""
    demand, common = numbers["demand"], float(numbers["demand_cv"]) ** 2
    own = own_variance(demand, numbers["demand_sd"])
    return {
        "_room": periods or request_room(demand, own, common),
        "_typical_requests": max(1, round(float(demand.sum()))),
        "_typical_seats": int(numbers["capacity"].max()),
        "_uncertain": bool(common > 0 or own.any()),
        "_cancels": bool(numbers["cancel_probability"].any()),
    }


def share_structure(scenarios: Sequence[Scenario]) -> list[Scenario]:
    """Give variants of one scenario a structure that fits them all, so that they can be stacked."""
    private = [field.name for field in dataclasses.fields(Scenario) if field.name.startswith("_")]
    largest = {name: max(getattr(scenario, name) for scenario in scenarios) for name in private}
    return [dataclasses.replace(scenario, **largest) for scenario in scenarios]
