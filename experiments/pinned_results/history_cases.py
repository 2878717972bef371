"""Cases on booking histories and fare tables, from `fit` to `backtest`."""

import shutil
from pathlib import Path

import smdp_jax as sj
from experiments.pinned_results.commands import both_ways, commands
from experiments.pinned_results.inputs import DATA, SAMPLES, write_input
from experiments.pinned_results.records import attributes
from experiments.pinned_results.registry import pin, pinned

NOW = "--as-of 2025-02-28"
WEEK = f"{NOW} --through 2025-03-07"
SEATS = "--capacity 11 --bump-cost 500"
HOTEL = "hotel.csv --config settings.toml"
HUB = "hub.csv --capacity F1=6 --capacity L2=9 --bump-cost 600"
OUT = "--out out/files"
CALENDAR = "--holidays PT --events events.csv --ignore 2024-06-01..2024-06-09 --attribute Deposit"
CHOOSING = "recent.csv --closures closures.csv --market-share 0.7"

FIT = f"--capacity 11 {NOW} --out out/fitted.toml"
pin("fit/flights", both_ways, f"fit flights.csv {FIT} --bump-cost 500 --cancel-fee Saver=20")
pin("fit/closures", both_ways, f"fit recent.csv {FIT} --closures closures.csv")
pin("fit/choice", both_ways, f"fit {CHOOSING} {FIT}")
pin("fit/snapshots", both_ways, f"fit curves.csv {FIT} --fare 120")
pin("fit/hotel", both_ways, f"fit hotel.csv {FIT} --no-overbooking")


@pinned("fit")
def replay() -> object:
    fit = sj.fit_scenario(write_input("recent.csv"), 11, end="2025-01-31", bump_cost=500)
    sj.save_policy("dp.policy", sj.plan(fit.scenario, "dp"), "dp")
    return both_ways(f"replay dp.policy recent.csv --from 2025-02 {NOW} --decisions out/made.csv")


pin("forecast/flights", both_ways, f"forecast flights.csv {WEEK} {CALENDAR} {OUT}")
pin("forecast/hotel", both_ways, f"forecast {HOTEL} {NOW} --override 2025-03-05=+50% {OUT}")
pin("forecast/snapshots", commands, f"forecast curves.csv {NOW} --json {OUT}")
pin("forecast/closures", commands, f"forecast recent.csv --closures closures.csv {WEEK} --json")
pin("forecast/accuracy", both_ways, f"accuracy recent.csv --from 2025-02-01 {NOW} {OUT}")
pin("forecast/accuracy_hotel", commands, f"accuracy hotel.csv --from 2025-01-10 {NOW} {OUT}")

FLIGHT_CONTROLS = f"controls recent.csv {SEATS} {WEEK}"
pin("controls/flights", both_ways, f"{FLIGHT_CONTROLS} --inventory inventory.csv {OUT}")
pin("controls/workbook", commands, f"{FLIGHT_CONTROLS} --cancel-fee 20 --out out/controls.xlsx")
pin("controls/choice", commands, f"controls {CHOOSING} {SEATS} {WEEK} --json {OUT}")
pin("controls/snapshots", commands, f"controls curves.csv {SEATS} {NOW} --fare 120 --json")
pin("controls/hub", both_ways, f"controls {HUB} {WEEK} {OUT}")
pin("controls/quote", both_ways, f"quote {HUB} {NOW} --date 2025-03-12 --flight F1 --size 2 {OUT}")
pin(
    "hotel/since",
    commands,
    f"controls {HOTEL} --rules rules.csv --as-of 2025-02-27 --out out/before --json",
    f"controls {HOTEL} --rules rules.csv {NOW} --since out/before {OUT} --json",
    f"controls {HOTEL} --rules rules.csv {NOW} --since out/before",
)
pin("hotel/prices", both_ways, f"controls {HOTEL} {NOW} --elasticity 1.5 --max-price 220 {OUT}")
pin(
    "hotel/quote",
    both_ways,
    f"quote {HOTEL} --rules rules.csv {NOW} --date 2025-03-04 --nights 2 --size 3 {OUT}",
)
pin("controls_neural/flights", commands, f"{FLIGHT_CONTROLS} --method neural-ac --json")

BACKTEST = f"{NOW} --from 2025-02-20 {OUT} --decisions out/decisions.csv"
pin("backtest/flights", both_ways, f"backtest recent.csv {SEATS} {BACKTEST}")
pin("backtest/hotel", both_ways, f"backtest {HOTEL} {BACKTEST}")
pin("backtest/verdict", commands, f"backtest recent.csv {SEATS} {NOW} --from 2025-01-15 {OUT}")
pin("backtest/hub", commands, f"backtest {HUB} {BACKTEST} --json")


@pinned("hotel")
def data_frames() -> object:
    import pandas

    history = pandas.read_csv(write_input("hotel.csv"))
    result = sj.controls(history, 11, 400, "2025-02-28", through="2025-03-10")
    arrays = attributes(result, "bid_price overbooking_level expected_shows open_classes")
    return arrays, result.departures(), result.stays(), result.frame().to_csv().splitlines()


def sample_table(name: str) -> object:
    """Every sample goes through both readers, so that their refusals are pinned too."""
    shutil.copy(SAMPLES / "tables" / name, name)
    fit = f"fit {name} --capacity 50 --fare 90 --date-order ymd --out out/fitted.toml"
    return (
        commands(f"fit {name} --capacity 50 --out out/plain.toml --json", f"{fit} --json"),
        both_ways(f"limits {name} --capacity 100 --bump-cost 400 --out out/limits.csv"),
    )


for table in sorted((SAMPLES / "tables").iterdir()):
    pin(f"tables/{table.stem}", sample_table, table.name)
pin("tables/buy_down", both_ways, "limits fares.csv --capacity 20 --buy-down --out out/limits.xlsx")
pin("tables/optimal", commands, "limits fares.csv --capacity 20 --method optimal --json")


def public_table(name: str, line: str) -> object:
    shutil.copy(Path(str(DATA), name), "table.csv")
    return commands(f"{line} --json")


if DATA:
    FIT_TABLE = "fit table.csv --capacity 60 --out out/fitted.toml"
    pin("real/resort", public_table, "bookings/resort_hotel_full.csv", FIT_TABLE)
    pin("real/choices", public_table, "choices/bodea_hotel.csv", f"{FIT_TABLE} --market-share 0.6")
    pin("real/fares", public_table, "fare_tables/stdair_rm02.csv", "limits table.csv --capacity 99")
    pin(
        "real/curves",
        public_table,
        "bookings/airline_curves.csv",
        "forecast table.csv --as-of 2022-10-15",
    )
    pin(
        "real/italian",
        public_table,
        "bookings/italian_hotel_4.csv",
        "forecast table.csv --as-of 2019-05-31 --through 2019-06-20",
    )
