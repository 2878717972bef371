"""The SCENARIO argument: a built-in name, a scenario file or a fare table."""

import warnings
from pathlib import Path

from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.core.errors import InputError, InputWarning
from smdp_jax.files.fare_table import read_fare_table
from smdp_jax.files.scenario_file import load_scenario
from smdp_jax.files.table import TableFormat

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls")
DEFAULT_HORIZON_DAYS = 100.0


def load_scenario_or_table(
    source: str,
    capacity: int | None = None,
    horizon_days: float | None = None,
    bump_cost: float | None = None,
    form: TableFormat | None = None,
) -> Scenario:
    """A scenario with the flags' numbers in place of its own, or the flight of a fare table."""
    suffix = Path(source).suffix.lower()
    # A .txt file is a network unless a capacity is given, which a network has no use for.
    if suffix in TABLE_SUFFIXES or (suffix == ".txt" and capacity is not None):
        table = read_fare_table(source, form)
        if capacity is None:
            raise InputError(f"{source} is a fare table, which has no seats: pass --capacity")
        if bump_cost is None and (table.cancel_probability + table.no_show_probability).any():
            message = f"{source}: the flight is not overbooked; pass --bump-cost to allow that"
            warnings.warn(message, InputWarning, stacklevel=2)
        horizon = DEFAULT_HORIZON_DAYS if horizon_days is None else horizon_days
        return table.scenario(capacity, horizon, bump_cost)
    scenario = load_scenario(source)
    if bump_cost is not None and not scenario.overbooking:
        raise InputError(f"{source} does not allow overbooking, so --bump-cost has no use: drop it")
    flags = {"capacity": capacity, "horizon_days": horizon_days, "bump_cost": bump_cost}
    changes = {name: value for name, value in flags.items() if value is not None}
    return scenario.replace(**changes) if changes else scenario
