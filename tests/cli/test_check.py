"""`check`, and the settings file that it writes for the other commands."""

import json
import shlex
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import smdp_jax as sj
from experiments.revenue.invented_exports import (
    first_set,
    fourth_set,
    grading,
    second_set,
    third_set,
)
from smdp_jax.cli.main import run
from smdp_jax.cli.scenario_argument import load_scenario_or_table

STAYS = """Arrival,Nights,Rooms,Booked on,Status,Rate
2025-01-30,3,2,2025-01-02,Checked out,100
2025-01-31,1,1,2025-01-03,Cancelled,90
2025-02-01,2,1,2025-01-04,No-show,80
2025-02-01,1,1,2025-01-05,On site,
2025-02-03,0,1,2025-01-06,Checked out,50
2025-02-05,1,1,2025-01-07,Confirmed,130
"""
# What the warning or the error must say of each export that is not read right.
NOT_READ = {
    "diary-en": "each hold a table",
    "casablanca-de": "each hold a table",
    "crs-en": "a row for each of its versions",
    "camping-fr": "no column gives",
    "losmen-id": "'Tidak datang' as kept",
    "naviera-es": "the date of a return trip",
    "avtobus-uk": "revenue is approximate",
}
EXPORTS = {
    f"{number}-{name}": write
    for number, each in enumerate((first_set, second_set, third_set, fourth_set), 1)
    for name, write in each.EXPORTS.items()
}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("stays.csv").write_text(STAYS)

    def call(line, code=0):
        assert run(shlex.split(line)) == code
        out, errors = capsys.readouterr()
        return errors if code else json.loads(out) if "--json" in line else out

    return call


def test_totals_by_month(command):
    result = command("check stays.csv --capacity 4 --json")
    assert [list(row.values()) for row in result["months"]] == [
        ["2025-01", 1, 1, 0, 4, 400, 100, 0, 2, round(4 / (31 * 4), 6)],
        ["2025-02", 2, 0, 1, 4, 330, 110, 1, 3, round(4 / (28 * 4), 6)],
    ]
    assert result["set_aside"] == [{"reason": "no night, and so no room", "rows": 1, "lines": [6]}]
    assert "'On site' as kept" in result["warnings"][0]
    text = command("check stays.csv")
    assert all(x in text for x in ("room nights", "ADR", "Set aside 1 row with no night"))
    assert "occupancy" not in text


def test_a_history_without_dates_has_one_row_of_totals(command):
    Path("trips.csv").write_text("flight,days out,pax,cancelled\na,9,2,0\nb,5,4,0\nb,3,1,1\n")
    (row,) = command("check trips.csv --capacity 5 --json")["months"]
    assert (row["month"], row["seats"], row["fullest"], row["load_factor"]) == ("all", 6, 4, 0.6)


def test_its_settings_serve_the_other_commands_and_keep_what_was_there(command):
    Path("own").mkdir()
    Path("own/hotel.toml").write_text('bump_cost = 400 # agreed\nout = "today"\n')
    command("check stays.csv --capacity 4 --time-zone Europe/Lisbon --out own/hotel.toml")
    text = Path("own/hotel.toml").read_text()
    settings = tomllib.loads(text)
    assert "# agreed" in text
    assert [settings[x] for x in ("history", "capacity", "bump-cost")] == ["../stays.csv", 4, 400]
    assert (settings["status"], settings["column"]["seats"]) == ({"On site": "kept"}, "Rooms")
    assert command("check --config own/hotel.toml --json")["warnings"] == []
    result = command("forecast --config own/hotel.toml --as-of 2025-02-02 --json")
    assert result["departures"][-1]["on_hand"] == 1


@pytest.mark.parametrize("out", ["stays.csv", ".", "broken.toml"])
def test_it_writes_over_nothing_but_a_settings_file(command, out):
    Path("broken.toml").write_text("my notes")
    assert out in command(f"check stays.csv --out {out}", 2)
    assert (Path("stays.csv").read_text(), Path("broken.toml").read_text()) == (STAYS, "my notes")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("[override]\n2025-02-05 = +30", "--override 2025-02-05=+30: give the requests"),
        ("override = { 2025-02-05 = +30 }", "--override 2025-02-05=+30: give the requests"),
        (r'out = "C:\Users\me\today"', "backslash"),
        (r'out = "res\today"', "backslash"),
        ('out = "results\\"', "backslash"),
    ],
)
def test_slips_in_a_settings_file(command, setting, message):
    Path("hotel.toml").write_text(setting)
    assert message in command("forecast stays.csv --as-of 2025-02-02 --config hotel.toml", 2)


def test_signs_and_backslashes_that_are_meant(command):
    lines = ["through = +5 # 'a\\b", r'where = { Rooms = "\u0031" }', r"attribute = 'Status'"]
    Path("hotel.toml").write_text("\n".join([*lines, 'override = ["2025-02-05=+30%"]']))
    result = command("forecast stays.csv --as-of 2025-02-03 --config hotel.toml --json")
    assert result["departures"][-1]["departure_date"] == "2025-02-08"


@pytest.mark.parametrize("line", ["backtest --capacity 3 --bump-cost 500", "accuracy"])
def test_yesterday_in_a_settings_file_serves_tests_on_the_past(command, line):
    days = pd.date_range(end=pd.Timestamp.today().normalize(), periods=30).repeat(2)
    pd.DataFrame({"flight date": days, "days out": 3, "fare": 90}).to_csv("trips.csv", index=False)
    Path("trips.toml").write_text('history = "trips.csv"\nas-of = "yesterday"\nfrom = -3')
    command(f"{line} --config trips.toml")


def test_a_fare_table_in_parquet_stands_for_a_scenario(command):
    pd.DataFrame({"fare": [300, 100], "demand": [4, 9]}).to_parquet("fares.parquet")

    assert load_scenario_or_table("fares.parquet", ["10"]).fare.tolist() == [300, 100]


@pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")
@pytest.mark.parametrize("name", EXPORTS)
def test_invented_exports_are_read_right_or_warned_of(tmp_path, name):
    outcome, details = grading.grade(EXPORTS[name](tmp_path))
    if cause := NOT_READ.get(name.removeprefix("3-")):
        assert cause in " ".join(details)
    else:
        assert outcome == grading.RIGHT, details


@pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")
@pytest.mark.parametrize("name", ["1-opera-en", "1-ferry-no", "2-beds24-en", "3-lms-en"])
def test_the_settings_give_the_same_reading_with_no_doubts(tmp_path, name):
    truth = EXPORTS[name](tmp_path)
    settled = grading.read_export(truth, **sj.check(truth.path).options)
    assert grading.list_errors(settled, truth) == []
    assert not any("is read as" in text or "not known" in text for text in settled.table.warnings)
