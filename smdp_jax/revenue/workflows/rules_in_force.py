"""rules_in_force.csv: what the standing rules laid down on each date, for the next run to compare.

A date has a row for the rules that name no class, and one for each class with stricter ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smdp_jax.base.host_types import BoolArray
from smdp_jax.revenue.planning.standing_rules import BY_CLASS, NO_CLASS, RuleLimits
from smdp_jax.revenue.workflows.earlier_run import RULES_TABLE, EarlierRun, row_keys
from smdp_jax.revenue.workflows.output_tables import OutputColumn, TableRows, rows_from_columns
from smdp_jax.revenue.workflows.planning_context import PlanningContext


class EarlierRules(NamedTuple):
    """An earlier run's rules, on today's resources. Those that it did not plan have today's."""

    limits: RuleLimits
    demand: NDArray[np.object_]  # [resources], as `PlanningContext.demand_by_rule`
    unknown: BoolArray  # [resources], where a rule bound, which an older release did not record


def list_rules_in_force(context: PlanningContext) -> TableRows:
    """Return the rows of rules_in_force.csv."""
    forecast, listed = context.forecast, context.forecast.listed
    tables = {name: getattr(context.limits, name)[listed] for name in BY_CLASS}
    max_units, demand = context.limits.max_units[listed], context.demand_by_rule[listed]
    has_row = np.any([table > table[:, NO_CLASS, None] for table in tables.values()], axis=0)
    has_row[:, NO_CLASS] = np.any([table[:, NO_CLASS] for table in tables.values()], axis=0)
    has_row[:, NO_CLASS] |= np.isfinite(max_units) | (demand != "")

    resource, column = np.nonzero(has_row)
    overbooking = (max_units - forecast.capacity)[resource].tolist()
    columns: dict[str, OutputColumn] = {
        "flight": forecast.flights[resource],
        "departure_date": forecast.dates.astype(str)[resource],
        "class": np.array([*forecast.class_names, ""])[column],
        **{name: 1 * table[has_row] for name, table in tables.items()},
        "max_overbooking": [int(units) if np.isfinite(units) else None for units in overbooking],
        "demand": demand[resource],
        "as_of": [str(forecast.as_of)] * len(resource),
    }
    return rows_from_columns(columns)


def read_earlier_rules(earlier: EarlierRun, context: PlanningContext) -> EarlierRules:
    """Return the rules of an earlier run, as far as its folder shows them."""
    resources, today = context.forecast.demand.resources, context.limits
    keys, controls = row_keys(resources.names, resources.dates), earlier.tables["controls"]
    is_known = np.array([key in controls for key in keys])
    had_rules = np.array([bool(controls.get(key, {}).get("rules")) for key in keys])
    is_unrecorded = had_rules & (RULES_TABLE not in earlier.tables)
    is_known &= ~is_unrecorded

    record, for_all = earlier.tables.get(RULES_TABLE, {}), [(*key, "") for key in keys]
    resource_of = {key: index for index, key in enumerate(keys)}
    column_of = {name: index for index, name in enumerate([*context.forecast.class_names, ""])}
    rows = [key for key in record if key[:2] in resource_of and key[2] in column_of]
    cells = [resource_of[key[:2]] for key in rows], [column_of[key[2]] for key in rows]

    def read_limit(name: str) -> np.ndarray:
        table = np.zeros(today.floor.shape)
        table[cells] = np.nan_to_num(earlier.numbers(RULES_TABLE, name, rows))
        table = np.maximum(table, table[:, NO_CLASS, None]).astype(BY_CLASS[name])
        return np.where(is_known[:, None], table, getattr(today, name))

    overbooking = earlier.numbers(RULES_TABLE, "max_overbooking", for_all)
    max_units = resources.capacity + np.nan_to_num(overbooking, nan=np.inf)
    limits = RuleLimits(
        **{name: read_limit(name) for name in BY_CLASS},
        max_units=np.where(is_known, max_units, today.max_units),
    )
    demand = np.array([record.get(key, {}).get("demand", "") for key in for_all], object)
    has_rules_now = today.differs_from(RuleLimits.of([], resources, len(column_of) - 1))
    return EarlierRules(
        limits=limits,
        demand=np.where(is_known, demand, context.demand_by_rule),
        unknown=is_unrecorded & ~has_rules_now & (context.demand_by_rule == ""),
    )
