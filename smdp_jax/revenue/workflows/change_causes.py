"""What has happened since an earlier run, and today's plan as it would be without each of it.

A cause's *effect* on a control is today's value less the value that planning again without that
cause gives. So it includes what reaches a date through stays or trips that it shares with others.
What no cause explains is put down to the forecast, in which a day less is left to sell.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.base.phrases import format_count
from smdp_jax.revenue.bookings.future_demand import HeldUnits
from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.planning.standing_rules import RuleLimits
from smdp_jax.revenue.workflows.earlier_run import EarlierRun, row_keys
from smdp_jax.revenue.workflows.planning_context import PlanningContext
from smdp_jax.revenue.workflows.rules_in_force import EarlierRules, read_earlier_rules

PICKUP, CANCELLATIONS, FORECAST = "pickup", "cancellations", "forecast"
RULE, CAPACITY = "rule", "capacity"
_NOTABLE_SHOWS = 0.2  # a change in the expected shows that is worth a mention


class Developments(NamedTuple):
    """What differs from the earlier run on each resource that is planned today."""

    context: PlanningContext  # today's
    booked: HeldUnits  # since then, and still live
    cancelled: FloatArray  # [resources], units that were on hand then, and are no longer
    earlier_to_come: FloatArray  # [resources], or NaN
    earlier_shows: FloatArray  # [resources], that were expected of those on hand, or NaN
    earlier_capacity: FloatArray  # [resources], or today's if it is not known
    earlier_rules: EarlierRules

    @classmethod
    def since(cls, earlier: EarlierRun, context: PlanningContext) -> "Developments":
        """Compare an earlier run's tables with today's history and forecast."""
        forecast, resources = context.forecast, context.forecast.demand.resources
        keys = row_keys(resources.names, resources.dates)
        on_hand, to_come, capacity, days_before = (
            earlier.numbers("controls", column, keys)
            for column in ("on_hand", "demand_to_come", "capacity", "days_before")
        )
        bookings = context.history.bookings
        uses, resource = bookings.uses, resources.find(bookings.uses.key)
        is_new = bookings.booked_on[uses.request] > (resources.dates - days_before)[resource]
        is_new &= uses.live & (resource >= 0)
        # The counts outrank the dates, since an export may drop cancelled rows or add late ones.
        net = np.nan_to_num(forecast.held.units - on_hand)
        booked = np.maximum(sum_by_group(resource[is_new], uses.units[is_new], len(keys)), net)
        return cls(
            context=context,
            booked=_like_those_held(booked, context),
            cancelled=booked - net,
            earlier_to_come=to_come,
            earlier_shows=earlier.numbers("controls", "expected_shows", keys),
            earlier_capacity=np.where(np.isnan(capacity), resources.capacity, capacity),
            earlier_rules=read_earlier_rules(earlier, context),
        )

    @property
    def has_new_rules(self) -> BoolArray:
        """[resources], whether a standing rule has come, gone or changed."""
        context, rules = self.context, self.earlier_rules
        has_new_demand = rules.demand != context.demand_by_rule
        return context.limits.differs_from(rules.limits) | has_new_demand | rules.unknown

    def undo_each(self) -> Iterator[tuple[str, PlanningContext]]:
        """Yield each cause that has occurred, and what today's plan would rest on without it."""
        context, forecast = self.context, self.context.forecast
        held, resources = np.array(forecast.held), forecast.demand.resources

        def holding(amounts: FloatArray) -> PlanningContext:
            then = dataclasses.replace(forecast, held=HeldUnits(*np.maximum(amounts, 0)))
            return dataclasses.replace(context, forecast=then)

        if self.booked.units.any():
            yield PICKUP, holding(held - self.booked)
        if self.cancelled.any():
            yield CANCELLATIONS, holding(held + _like_those_held(self.cancelled, context))
        if self.has_new_rules.any():
            yield RULE, self._under_earlier_rules()
        if np.any(self.earlier_capacity != resources.capacity):
            resized = resources._replace(capacity=self.earlier_capacity)
            then = dataclasses.replace(forecast, demand=forecast.demand._replace(resources=resized))
            yield CAPACITY, dataclasses.replace(context, forecast=then)

    def _under_earlier_rules(self) -> PlanningContext:
        limits = self.earlier_rules.limits
        context, demand = self.context, self.context.forecast.demand
        to_come = demand.units_by_resource(demand.requests).sum(axis=(1, 2))
        factors = safe_divide(np.nan_to_num(self.earlier_to_come), to_come, 1)
        factors[self.earlier_rules.demand == context.demand_by_rule] = 1
        forecast = dataclasses.replace(context.forecast, demand=demand.scaled(factors))
        pricing = context.pricing and dataclasses.replace(context.pricing, limits=limits)
        return dataclasses.replace(
            context, forecast=forecast, pricing=pricing, limits=limits, has_rules=True
        )


def _like_those_held(units: FloatArray, context: PlanningContext) -> HeldUnits:
    """Return what [resources] units hold, if each is like that resource's average booking."""
    held = context.forecast.held
    return HeldUnits(
        units=units,
        expected_survivors=units * safe_divide(held.expected_survivors, held.units, 1),
        expected_shows=units * safe_divide(held.expected_shows, held.units, 1),
        variance=units * safe_divide(held.variance, held.units),
    )


def explain_cause(cause: str, index: int, since: Developments) -> str:
    """Give the facts behind the cause of a change on one listed resource."""
    context, words = since.context, since.context.history.file.words
    forecast, row = context.forecast, int(context.forecast.listed[index])
    elsewhere = f"on other {words.leg}s of the same {'stays' if forecast.lodging else 'trips'}"
    booked, cancelled = int(since.booked.units[row]), int(since.cancelled[row])
    activity = f"{format_count(booked, words.seat)} booked and {cancelled:,} cancelled"
    activity = activity if booked or cancelled else "no booking or cancellation"
    if cause == PICKUP:
        return activity if booked else f"bookings {elsewhere}"
    if cause == CANCELLATIONS:
        return activity if cancelled else f"cancellations {elsewhere}"
    if cause == CAPACITY:
        then, now = since.earlier_capacity[row], forecast.capacity[index]
        return (
            f"{now:,.0f} {words.seat}s, from {then:,.0f}"
            if then != now
            else f"capacity {elsewhere}"
        )
    if cause == RULE:
        return _explain_rules(row, since, elsewhere)
    to_come = _compare_counts(forecast.demand_to_come[index].sum(), since.earlier_to_come[row])
    facts = [to_come + " to come" + " with your override" * bool(forecast.overridden[index])]
    if not (booked or cancelled):  # Those on hand are surer to come, the nearer their date.
        shows = forecast.held.expected_shows[row], since.earlier_shows[row]
        if abs(shows[0] - shows[1]) >= _NOTABLE_SHOWS:
            facts.append(f"{_compare_counts(*shows)} of those on hand should show")
    return "; ".join([*facts, activity])


def _compare_counts(now: float, then: float) -> str:
    """Format an expected count beside its earlier value, with a decimal if they are close."""
    digits = int(abs(now - then) < 2)
    return f"{now:,.{digits}f}" + ("" if np.isnan(then) else f" (was {then:,.{digits}f})")


def _explain_rules(row: int, since: Developments, elsewhere: str) -> str:
    context, then = since.context, since.earlier_rules
    if then.unknown[row]:
        return "an earlier rule no longer applies"
    if not since.has_new_rules[row]:
        return (
            f"a rule {elsewhere}" if since.has_new_rules.any() else "catching up after --max-step"
        )

    def describe(limits: RuleLimits, demand: str) -> str:
        phrases = limits.describe(row, context.forecast.class_names)
        return ", ".join(phrases + [f"demand {demand}"] * bool(demand)) or "no rule"

    now = describe(context.limits, context.demand_by_rule[row])
    return f"now {now}; was {describe(then.limits, then.demand[row])}"
