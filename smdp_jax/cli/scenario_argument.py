"""The argument SCENARIO, which is a built-in name, a scenario file or a fare table."""

from pathlib import Path

from smdp_jax.base.errors import InputError
from smdp_jax.cli.flag_groups import TableFlags
from smdp_jax.cli.flags import parse_capacity
from smdp_jax.revenue.readers.fares.fare_scenario import build_fare_scenario
from smdp_jax.revenue.readers.fares.fare_seats import GivenCapacity
from smdp_jax.revenue.readers.fares.fare_table import read_fare_sheet
from smdp_jax.revenue.reports import terminal
from smdp_jax.revenue.scenario.builtin import BUILTIN_SCENARIOS
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.scenario.scenario_file import load_scenario, read_fit_warnings
from smdp_jax.tables.table_format import TableFormat

_TABLE_SUFFIXES = ".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq"
_DEFAULT_HORIZON_DAYS = 100.0  # for a fare table, which has none; it is the paper's


def load_scenario_or_table(
    source: str,
    capacity: list[str] | None = None,
    horizon_days: float | None = None,
    bump_cost: float | None = None,
    table: TableFlags | None = None,
    as_json: bool = False,
) -> Scenario:
    """Return the scenario that `source` names, with the flags' numbers in place of its own.

    For a fare table, it also prints how the table was read. The arguments are the flags as typed.

    Raises:
        InputError: If the source cannot be read, or a flag has no use for it.
    """
    table_format = TableFormat(**(table or TableFlags()).parse())
    suffix, given = Path(source).suffix.lower(), GivenCapacity.of(parse_capacity(capacity))

    # A .txt file is one of Topaloglu's networks, unless it needs a capacity from the flags.
    if suffix in _TABLE_SUFFIXES or (suffix == ".txt" and capacity):
        sheet = read_fare_sheet(source, table_format, given.named)
        horizon_days = _DEFAULT_HORIZON_DAYS if horizon_days is None else horizon_days
        scenario = build_fare_scenario(sheet, given, horizon_days, bump_cost)
        terminal.print_reading(sheet.reading, as_json)
        return scenario

    if table_format.where:
        raise InputError(f"{source} is not a table, so --where does not apply: drop it")
    scenario = load_scenario(source)
    if bump_cost is not None and not scenario.overbooking:
        raise InputError(
            f"{source} does not allow overbooking, so --bump-cost does not apply: drop it"
        )
    given.check_names(list(scenario.leg_names), source)

    changes: dict[str, float | list[int]] = {}
    if capacity:
        legs = zip(scenario.leg_names or [""], scenario.capacity, strict=True)
        changes["capacity"] = [given.named.get(leg, given.default or seats) for leg, seats in legs]
    if horizon_days is not None:
        changes["horizon_days"] = horizon_days
    if bump_cost is not None:
        changes["bump_cost"] = bump_cost
    return scenario.replace(**changes) if changes else scenario


def recall_fit_warnings(source: str) -> list[str]:
    """Return what `fit` warned of, if `source` is a scenario file that it wrote."""
    is_table = Path(source).suffix.lower() in (*_TABLE_SUFFIXES, ".txt")
    return [] if is_table or source in BUILTIN_SCENARIOS else read_fit_warnings(source)
