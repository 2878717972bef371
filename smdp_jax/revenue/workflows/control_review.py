"""review.csv: the changes since an earlier run that a person should look at, and their causes.

`control_changes` lists all that a booking system must reload, which is nearly everything. This list
has the moves of at least a given size, what those or new rules have opened or closed, and the dates
that have filled or reopened. `change_causes` says why.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, JsonObject
from smdp_jax.revenue.bookings.grouping import safe_divide
from smdp_jax.revenue.bookings.lead_times import WEEK
from smdp_jax.revenue.planning.loadable import LONGEST_STAY, compute_stay_controls
from smdp_jax.revenue.planning.public_rate import PublicRatePricing
from smdp_jax.revenue.planning.seat_values import SeatPlanner
from smdp_jax.revenue.workflows.change_causes import (
    FORECAST,
    RULE,
    Developments,
    explain_cause,
)
from smdp_jax.revenue.workflows.control_outputs import Controls, Review
from smdp_jax.revenue.workflows.control_plan import plan_day
from smdp_jax.revenue.workflows.earlier_run import EarlierRun, row_keys
from smdp_jax.revenue.workflows.given_prices import PriceMove
from smdp_jax.revenue.workflows.output_tables import HeadedRows
from smdp_jax.revenue.workflows.planning_context import PlanningContext

_COLUMNS = (
    *("flight", "departure_date", "days_before", "control", "class"),
    *("old", "new", "cause", "detail", "as_of"),
)
_DEFAULT_MIN_CHANGE = PriceMove(amount=0, share=0.1)
_MONEY = "public_rate", "bid_price", "hurdle", "price"
_BY_CLASS = "price", "open", "min_stay"
# Where a date is ranked, a class that opens or closes counts as a move of this share of its rate,
# and a date that fills or reopens as one of its whole rate.
_SWITCH_AS_MOVE = 0.1
# Free rooms close at any bid price, and a class with no demand left closes to nobody.
_NEARLY_FREE, _SOME_DEMAND = 0.2, 0.5  # a share of the usual rate, and requests to come

ControlValues = dict[str, FloatArray]
"""By its column in the files, each control's [resources, 1 or classes] values, or NaN for none."""


class _Comparison(NamedTuple):
    """The listed resources' controls, then and now."""

    old: ControlValues
    new: ControlValues
    was_listed: BoolArray  # [resources]
    had_class: BoolArray  # [resources, classes], whether both runs have a row for it
    has_switched: BoolArray  # [resources], whether each has reached its level, or has room again


def urgency(relative_move: FloatArray, days_before: np.ndarray) -> FloatArray:
    """Rank dates by a move as a share of the usual rate, which counts half if it is a week away."""
    return relative_move / (1 + days_before / WEEK)


def review_changes(
    earlier: EarlierRun,
    context: PlanningContext,
    planner: SeatPlanner,
    controls: Controls,
    min_change: PriceMove | None,
) -> Review:
    """List what deserves a look, with the most urgent date first."""
    forecast = context.forecast
    compared = _compare(earlier, controls)
    since = Developments.since(earlier, context)
    min_change = min_change or _DEFAULT_MIN_CHANGE
    least = min_change.of(controls.usual_rate)
    shown = _select(compared, controls, min_change, since.has_new_rules[forecast.listed])
    rows = HeadedRows(_COLUMNS)
    if not any(mask.any() for mask in shown.values()):
        return Review(rows, np.zeros(0, int), least)

    causes = _find_causes(compared, controls, earlier, since, planner)
    # A class that closes as the bid price passes it does so for the same reason.
    follows_bid_price = shown["bid_price"] & (causes["open"] != RULE)
    causes["open"] = np.where(follows_bid_price, causes["bid_price"], causes["open"])
    order = np.argsort(-_rank(compared, shown, controls), kind="stable")
    resource = np.repeat(order, np.hstack(list(shown.values())).sum(axis=1)[order])
    for index in dict.fromkeys(resource.tolist()):
        for control, mask in shown.items():
            for column in np.flatnonzero(mask[index]).tolist():
                cause = str(causes[control][index, column])
                old, new = (side[control][index, column] for side in (compared.old, compared.new))
                row: JsonObject = {
                    "flight": str(forecast.flights[index]),
                    "departure_date": str(forecast.dates[index]),
                    "days_before": int(forecast.days_before[index]),
                    "control": control,
                    "class": forecast.class_names[column] if control in _BY_CLASS else "",
                    "old": None if np.isnan(old) else float(old),
                    "new": None if np.isnan(new) else float(new),
                    "cause": cause,
                    "detail": explain_cause(cause, index, since)
                    if compared.was_listed[index]
                    else f"a new date, with {forecast.on_hand[index]:,} on hand",
                    "as_of": str(forecast.as_of),
                }
                rows.append(row)
    return Review(rows, resource, least)


def _compare(earlier: EarlierRun, controls: Controls) -> _Comparison:
    """Read the earlier value of each of today's controls that a person may want to review."""
    forecast, rates, stays = controls.forecast, controls.public_rates, controls.stay_rules
    keys, names = row_keys(forecast.flights, forecast.dates), forecast.class_names
    class_keys = [(*key, name) for key in keys for name in names]
    old: ControlValues = {}
    new: ControlValues = {}

    def add(control: str, then: FloatArray, now: np.ndarray) -> None:
        old[control] = then.reshape(len(keys), -1)
        new[control] = now.reshape(len(keys), -1).astype(float).round(controls.decimals)

    def add_by_resource(control: str, now: np.ndarray) -> None:
        add(control, earlier.numbers("controls", control, keys), now)

    def add_by_class(control: str, now: np.ndarray) -> None:
        add(control, earlier.numbers("availability", control, class_keys), now)

    if rates:
        add("public_rate", earlier.public_rates(keys, names[rates.fare_class]), rates.rate)
    add_by_resource("bid_price", controls.bid_price)
    if stays and "stays" in earlier.tables:
        one_night = ((*key, "1") for key in keys)
        add("hurdle", earlier.numbers("stays", "hurdle", one_night), stays.hurdle[:, 0])
    if controls.prices is not None and not rates:
        add_by_class("price", controls.prices)
    add_by_class("open", controls.available > 0)
    if stays and "stays" in earlier.tables:
        add_by_class("min_stay", np.where(stays.min_stay > 0, stays.min_stay, np.nan))
    add_by_resource("overbooking_level", controls.overbooking_level)
    had_class = ~np.isnan(old["open"]) & ~np.isnan(controls.fare)
    was_listed = ~np.isnan(old["bid_price"][:, 0])
    was_full = earlier.numbers("controls", "on_hand", keys) >= old["overbooking_level"][:, 0]
    is_full = forecast.on_hand >= controls.overbooking_level
    return _Comparison(old, new, was_listed, had_class, was_listed & (was_full != is_full))


def _select(
    compared: _Comparison, controls: Controls, min_change: PriceMove, has_new_rules: BoolArray
) -> dict[str, BoolArray]:
    """Return which entries of each control to list."""
    old, new, was_listed, had_class, has_switched = compared
    differs = {x: ~np.isclose(old[x], new[x], rtol=1e-12, atol=0, equal_nan=True) for x in new}
    half_cent, by_rule = 10.0**-controls.decimals / 2, has_new_rules[:, None]
    # A class's price is measured against that class's own usual one.
    usual = dict.fromkeys(("bid_price", "hurdle"), controls.usual_rate[:, None])
    usual["price"] = controls.fare
    if controls.public_rates:
        usual["public_rate"] = controls.fare[:, controls.public_rates.fare_class, None]
    shown = {
        x: differs[x] & (np.abs(new[x] - old[x]) + half_cent > min_change.of(usual[x]))
        for x in _MONEY
        if x in new
    }
    if "hurdle" in shown:  # It mostly moves with the bid price, and then says nothing more.
        shown["hurdle"] &= ~shown["bid_price"]
    has_moved = np.any([mask.any(axis=1) for mask in shown.values()], axis=0)[:, None]

    # A class that has opened or closed through a small move is no more than that move.
    fares, to_come = controls.fare, controls.forecast.demand_to_come
    is_sought = (fares > controls.usual_rate[:, None] * _NEARLY_FREE) & (to_come >= _SOME_DEMAND)
    is_news = by_rule | has_switched[:, None] | (has_moved & is_sought)
    shown["open"] = differs["open"] & had_class & is_news
    if "min_stay" in new:
        shown["min_stay"] = differs["min_stay"] & had_class & ~differs["open"] & by_rule
    is_capped = np.abs(new["overbooking_level"] - old["overbooking_level"]) > 1
    shown["overbooking_level"] = is_capped & by_rule & controls.binds("max overbooking")[:, None]

    is_restricted = np.any((new["open"] == 0) & is_sought, axis=1) | ~new["open"].any(axis=1)
    shown["bid_price"] |= (~was_listed & is_restricted)[:, None]
    return shown


def _rank(compared: _Comparison, shown: dict[str, BoolArray], controls: Controls) -> FloatArray:
    """Return the [resources] urgency of what is listed."""
    moves = [
        np.max(np.abs(compared.new[x] - compared.old[x]), axis=1, where=shown[x], initial=0)
        for x in _MONEY
        if x in shown
    ]
    relative = safe_divide(np.nan_to_num(moves).max(axis=0), controls.usual_rate)
    relative = np.maximum(relative, np.where(compared.has_switched, 1, _SWITCH_AS_MOVE))
    return urgency(relative, controls.forecast.days_before)


def _find_causes(
    compared: _Comparison,
    controls: Controls,
    earlier: EarlierRun,
    since: Developments,
    planner: SeatPlanner,
) -> dict[str, np.ndarray]:
    """Name, for each entry of each control, the cause that did most to move it the way it went."""
    forecast, rates = controls.forecast, controls.public_rates
    without = {cause: _plan_values(context, planner) for cause, context in since.undo_each()}
    rest_is_rule = since.earlier_rules.unknown[forecast.listed, None]
    causes = {}
    for control in compared.new:
        old, new = (_as_ordered(control, side[control]) for side in compared[:2])
        direction, effects = np.sign(new - old), {RULE: np.zeros(new.shape)}
        if control == "public_rate" and rates:
            # Under a limit on its step, a rate also moves to catch up with its earlier target.
            keys = row_keys(forecast.flights, forecast.dates)
            target = earlier.numbers("controls", "target_rate", keys)[:, None]
            effects[RULE] = np.nan_to_num(target - old)
            new = new if rates.target is None else rates.target[:, None]
        for cause, values in without.items():
            effect = np.nan_to_num(new - _as_ordered(control, values[control]))
            effects[cause] = effects.get(cause, 0) + effect
        rest = np.nan_to_num(new - old - sum(effects.values()))
        effects = {FORECAST: rest * ~rest_is_rule} | effects
        effects[RULE] = effects[RULE] + rest * rest_is_rule
        strongest = np.argmax(np.nan_to_num(direction) * np.array(list(effects.values())), axis=0)
        causes[control] = np.array(list(effects))[strongest]
    return causes


def _as_ordered(control: str, values: FloatArray) -> FloatArray:
    """Count a date that is closed to arrival as asking for more than the longest stay."""
    return np.nan_to_num(values, nan=LONGEST_STAY + 1) if control == "min_stay" else values


def _plan_values(context: PlanningContext, planner: SeatPlanner) -> ControlValues:
    """Plan the day from this context, for the controls that `_compare` lists."""
    pricing, forecast = context.pricing, context.forecast
    offer, loaded = plan_day(context, planner(context.seat_demand(pricing)), pricing)
    values = {
        "bid_price": loaded.bid_price[:, None],
        "price": loaded.price,
        "open": 1.0 * (loaded.available > 0),
        "overbooking_level": 1.0 * loaded.level[:, None],
    }
    if isinstance(pricing, PublicRatePricing):
        targets = context.sale.best_prices(pricing.without_step(), offer.lowest_fare)
        values["public_rate"] = targets[:, pricing.public_class, None]
    values = {control: table[forecast.listed] for control, table in values.items()}
    if context.history.file.whole_stays:
        resources = forecast.demand.resources
        stays = compute_stay_controls(resources, forecast.listed, loaded, context.limits)
        values["hurdle"] = stays.hurdle[:, :1]
        values["min_stay"] = np.where(stays.min_stay > 0, stays.min_stay, np.nan)
    return values
