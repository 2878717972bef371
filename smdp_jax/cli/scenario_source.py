"""The SCENARIO argument: a built-in name, a scenario file or a fare table."""

from pathlib import Path

from smdp_jax.base.errors import InputError
from smdp_jax.cli.table_options import seats, show_reading
from smdp_jax.revenue.readers.fares.fare_scenario import build_fare_scenario
from smdp_jax.revenue.readers.fares.fare_table import read_fare_sheet
from smdp_jax.revenue.readers.tables.table_format import TableFormat
from smdp_jax.revenue.scenario.builtin import BUILTIN_SCENARIOS
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.scenario.scenario_file import load_scenario, read_fit_warnings

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls")
DEFAULT_HORIZON_DAYS = 100.0


def load_scenario_or_table(
    source: str,
    capacity: list[str] | None = None,
    horizon_days: float | None = None,
    bump_cost: float | None = None,
    form: TableFormat | None = None,
    as_json: bool = False,
) -> Scenario:
    """A scenario with the flags' numbers in place of its own, or that of a fare table."""
    suffix, given = Path(source).suffix.lower(), seats(capacity)
    # A .txt file is a network unless a capacity is given, which a network has no use for.
    if suffix in TABLE_SUFFIXES or (suffix == ".txt" and capacity):
        sheet = read_fare_sheet(source, form, given.named)
        horizon = DEFAULT_HORIZON_DAYS if horizon_days is None else horizon_days
        scenario = build_fare_scenario(sheet, given, horizon, bump_cost)
        show_reading(sheet.reading, as_json)
        return scenario
    if form and form.where:
        raise InputError(f"{source} is not a table, so --where has no use: drop it")
    scenario = load_scenario(source)
    if bump_cost is not None and not scenario.overbooking:
        raise InputError(f"{source} does not allow overbooking, so --bump-cost has no use: drop it")
    given.check_names(list(scenario.leg_names), source)
    legs = zip(scenario.leg_names or [""], scenario.capacity, strict=True)
    each_leg = [given.named.get(name, given.default or own) for name, own in legs]
    flags = {
        "capacity": capacity and each_leg,
        "horizon_days": horizon_days,
        "bump_cost": bump_cost,
    }
    changes = {name: value for name, value in flags.items() if value not in (None, [])}
    return scenario.replace(**changes) if changes else scenario


def fit_warnings(source: str) -> list[str]:
    """What `fit` warned of, if SCENARIO is a file that it wrote."""
    is_table = Path(source).suffix.lower() in (*TABLE_SUFFIXES, ".txt")
    return [] if is_table or source in BUILTIN_SCENARIOS else read_fit_warnings(source)
