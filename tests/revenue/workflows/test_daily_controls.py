"""Quotes, prices, standing rules, changes, settings, frames and workbooks."""

import csv
import json
import sys

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import smdp_jax as sj
from experiments.revenue import quotes_and_prices
from smdp_jax.cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

TODAY, CLASSES = str(quotes_and_prices.TODAY), ["=Promo", "Flex"]
RULES = "from,to,class,closed,floor,min stay,max overbooking,demand\n"


def on(days):
    return str(quotes_and_prices.TODAY + int(days) * quotes_and_prices.DAY)


@pytest.fixture(scope="module")
def hotel(tmp_path_factory):
    rng, lines = np.random.default_rng(0), ["arrival,nights,booked on,cancelled on,rate plan,ADR"]
    for day in np.repeat(np.arange(-40, 12), 6):
        lead, flex = rng.integers(14), rng.integers(2)
        gone = on(day - rng.integers(lead + 1)) if rng.random() < 0.25 else ""
        rate = round(60 + 90 * flex + 10 * rng.random(), 2)
        lines.append(
            f"{on(day)},{rng.integers(1, 4)},{on(day - lead)},{gone},{CLASSES[flex]},{rate}"
        )
    path = tmp_path_factory.mktemp("hotel") / "export.csv"
    path.write_text("\n".join(lines))
    return path


@pytest.fixture
def command(hotel, tmp_path, monkeypatch, capsys):
    """Runs one on the hotel, and gives its JSON or else its error."""
    monkeypatch.chdir(tmp_path)

    def call(name, *flags, history=hotel, as_of=TODAY):
        usual = ["--as-of", as_of, "--capacity", "10", "--bump-cost", "400", "--json"]
        code, said = run([name, str(history), *usual, *flags]), capsys.readouterr()
        return json.loads(said.out) if code == 0 else " ".join(said.err.split())

    return call


def rows(path):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_quote_is_the_revenue_that_a_group_displaces(tmp_path):
    path = quotes_and_prices.history(tmp_path / "export.csv", 20)
    result = sj.quote(
        path, 20, quotes_and_prices.BUMP_COST, TODAY, date=quotes_and_prices.FIRST_DAY, size=5
    )
    assert result.lowest_total == pytest.approx(quotes_and_prices.DISPLACED, rel=0.05)
    assert result.lowest_each == result.lowest_total / 5


def test_prices_are_gallego_and_van_ryzins(tmp_path):
    table = quotes_and_prices.price_table(quotes_and_prices.history(tmp_path / "export.csv", 10), 2)
    for seats in (1, 2):
        price, optimum = quotes_and_prices.OPENING[seats]
        assert table[-1, seats] == pytest.approx(price, rel=0.03)
        assert quotes_and_prices.earned(table)[seats] > 0.99 * optimum


def test_a_stay_is_quoted_night_by_night_and_prices_keep_their_limits(command):
    result = command("quote", "--date", on(6), "--size", "4", "--nights", "2")
    assert [x["departure_date"] for x in result["departures"]] == [on(6), on(7)]
    assert result["lowest_total"] == pytest.approx(
        sum(x["displaced"] for x in result["departures"]), 1e-4
    )
    assert (
        result["lowest_each"] == pytest.approx(result["lowest_total"] / 8)
        and result["lowest_each"] > 20
    )
    priced = command("controls", "--elasticity", "2", "--min-price", "110", "--max-price", "130")
    prices = [x for row in priced["departures"] for x in row["prices"].values() if x is not None]
    assert (min(prices), max(prices)) == (110, 130)
    assert "cannot be estimated from bookings" in priced["assumptions"][-1]
    assert priced["departures"][-1]["prices_at_half"]["Flex"] == 130


RULE = st.tuples(
    st.integers(0, 12),
    st.integers(0, 5),
    st.sampled_from(["", *CLASSES]),
    st.sampled_from(["", "", "yes"]),
    st.sampled_from(["", 80.5, 120, 200]),
    st.sampled_from(["", 2, 4]),
    st.sampled_from(["", 0, 1]),
)


@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(RULE, min_size=1, max_size=5, unique_by=lambda x: x[:3]), st.booleans())
def test_no_rule_is_broken_in_any_output(command, tmp_path, rules, priced):
    rules = [
        (on(a), on(a + n), name, *rest, "" if name else most) for a, n, name, *rest, most in rules
    ]
    (tmp_path / "rules.csv").write_text(
        RULES + "".join(",".join(map(str, x)) + ",\n" for x in rules)
    )
    flags = "--rules", "rules.csv", *["--elasticity", "1.5"] * priced
    result = command("controls", *flags, "--out", ".")
    quote = command("quote", *flags, "--date", on(5), "--size", "2")["lowest_total"]
    for first, last, name, closed, floor, stay, most in rules:
        floor, stay, most = floor or 0, stay or 0, np.inf if most == "" else 10 + most
        held = {x["departure_date"]: x["on_hand"] for x in result["departures"]}
        for row in rows("availability.csv"):
            if first <= row["departure_date"] <= last and name in ("", row["class"].lstrip("'")):
                assert int(row["available"]) <= max(most - held[row["departure_date"]], 0)
                assert float(row["lowest_fare"] or "inf") >= floor
                assert int(row["min_stay"] or 99) >= stay and not (closed and row["min_stay"])
                if row["open"] == "1":
                    assert not closed and float(row["price" if priced else "fare"]) >= floor
        for row in (x for x in result["departures"] if first <= x["departure_date"] <= last):
            assert row["overbooking_level"] <= most and (name or row["bid_price"] >= floor)
            shut = {name} if name else set(CLASSES)
            assert not closed or ("closed" in row["rules"] and not shut & set(row["open_classes"]))
        if name:
            continue
        for row in (x for x in rows("stays.csv") if x["hurdle"]):
            nights = (
                np.datetime64(row["arrival_date"])
                + np.arange(int(row["nights"])) * quotes_and_prices.DAY
            )
            covered = sum(first <= str(night) <= last for night in nights)
            assert float(row["hurdle"]) >= floor * covered and not (closed and covered)
            assert len(nights) >= stay or not first <= row["arrival_date"] <= last
        if first <= on(5) <= last:
            refused = closed or stay > 1 or held[on(5)] + 2 > most
            assert quote is None or (not refused and quote >= 2 * floor)


def test_a_rule_sets_demand_over_an_override(command, tmp_path):
    (tmp_path / "rules.csv").write_text(f"{RULES}{on(9)},,,,,,,25\n2031-01-01,,,yes,,,,\n")
    night = command("controls", "--rules", "rules.csv", "--override", f"{on(9)}=3")["departures"][8]
    assert night["demand_to_come"] == pytest.approx(25) and night["rules"] == ["demand"]
    (tmp_path / "rules.csv").write_text(RULES)
    assert command("controls", "--rules", "rules.csv")["departures"][8]["rules"] == []


def test_changes_turn_yesterdays_files_into_todays(command):
    command("controls", "--out", "old", as_of=on(-1))
    command("controls", "--out", "new", "--since", "old")
    for name, changes, width in (
        ("controls", "changes", 2),
        ("availability", "availability_changes", 3),
        ("stays", "stays_changes", 3),
    ):
        old, new = (
            {tuple(x.values())[:width]: x for x in rows(f"{day}/{name}.csv")}
            for day in ("old", "new")
        )
        for row in rows(f"new/{changes}.csv"):
            change, _ = row.pop("change"), row.pop("reload")
            key = tuple(row.values())[:width]
            old.pop(key) if change == "removed" else old.update({key: row})
        assert old == new
    assert command("controls", "--out", "new", "--since", "new")["changes"] == []
    assert rows("new/changes.csv") == [] and rows("new/controls.csv")[0]["as_of"] == TODAY


def test_a_settings_file_holds_any_flag_and_typed_ones_win(command, hotel, tmp_path, capsys):
    (tmp_path / "settings").mkdir()
    (tmp_path / "settings" / "night.toml").write_text(
        f"history = '{hotel}'\nas-of = {TODAY}\ncapacity = 99\nbump_cost = 400\njson = true\n"
        "from = '2025-02'\ncolumn = {class = ''}\n[controls]\nout = 'today'\n"
    )
    flags = "--capacity", "10", "--column", "fare=ADR"
    assert run(["controls", "--config", "settings/night.toml", *flags]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["departures"] == command("controls", "--column", "class=")["departures"]
    assert (tmp_path / "settings" / "today" / "controls.csv").exists()


@pytest.mark.parametrize("zone", [None, "Europe/Lisbon", "Pacific/Auckland"])
def test_frames_and_parquet_give_what_their_csv_does(hotel, tmp_path, zone):
    frame = pd.read_csv(hotel, parse_dates=["arrival", "booked on", "cancelled on"])
    frame = frame.astype({"rate plan": "category", "nights": "Int64", "ADR": "float32"})
    frame.loc[3, "ADR"] = np.nan
    for name in ("booked on", "cancelled on") if zone else ():
        frame[name] = (frame[name] + pd.Timedelta(minutes=20)).dt.tz_localize(zone)
    frame.to_csv(tmp_path / "own.csv", index=False)
    frame.to_parquet(tmp_path / "own.parquet")
    seats = pd.DataFrame({"date": pd.to_datetime([on(3)]), "capacity": [4]})
    forms = frame, frame.set_index("arrival"), pl.from_pandas(frame).lazy(), pa.table(frame)
    wanted, *others = (
        sj.controls(x, 10, 400, TODAY, inventory=seats)
        for x in (tmp_path / "own.csv", tmp_path / "own.parquet", *forms)
    )
    assert wanted.capacity[2] == 4 and all(x.tables() == wanted.tables() for x in others)
    assert wanted.frame("stays", "polars").to_dicts() == wanted.tables()["stays"]
    assert wanted.forecast.frame()["on_hand"].tolist() == wanted.forecast.on_hand.tolist()


def test_the_other_workflows_take_frames_too(hotel):
    fares = pl.DataFrame({"class": ["Y", "Q"], "fare": [300.0, 100.0], "demand": [10, 50]})
    assert sj.limits(fares, 40).frame("pyarrow")["name"].to_pylist() == ["Y", "Q"]
    frame = pd.read_csv(hotel)
    ours, theirs = (sj.fit_scenario(x, capacity=5).scenario.demand for x in (frame, hotel))
    assert list(ours) == list(theirs)
    tested = sj.backtest(frame, 10, 400, on(-3), as_of=TODAY).frame()
    assert set(tested["method"]) > {"policy", "hindsight"}
    with pytest.raises(
        sj.InputError, match="a path, or a pandas, Polars or Arrow frame, not a list"
    ):
        sj.forecast([1], TODAY)


def test_a_workbook_keeps_text_as_text(command):
    result = command("controls", "--out", "today.xlsx")
    book = openpyxl.load_workbook(result["files"][0])
    assert book.sheetnames == ["controls", "availability", "stays", "notes"]
    _, date, name, *_ = book["availability"][2]
    assert (str(date.value.date()), name.value, name.data_type) == (on(1), "=Promo", "s")


@pytest.mark.parametrize(
    ("flags", "text", "message"),
    [
        (
            ["--rules", "f"],
            f"{RULES}{on(1)},{on(5)},,yes,,,,\n{on(4)},,Flex,no,,,,",
            "line 3 contradicts line 2",
        ),
        (["--rules", "f"], f"{RULES}{on(1)},,,,50,,,\n{on(1)},,,,60,,,", "differ in 'floor'"),
        (["--rules", "f"], f"{RULES}{on(1)},,Suite,yes,,,,", "not a rate plan in the history"),
        (
            ["--rules", "f", "--elasticity", "1", "--max-price", "9"],
            f"{RULES}{on(1)},,,,50,,,",
            "above --max-price",
        ),
        (["--config", "f"], "bump-cots = 3", "unknown key 'bump-cots': did you mean 'bump-cost'?"),
        (["--elasticity", "-1.5"], "", "with no minus sign"),
        (["--since", "."], "", "has no controls.csv"),
    ],
)
def test_bad_input_names_the_cause_and_the_cure(command, tmp_path, flags, text, message):
    (tmp_path / "f").write_text(text)
    assert message in command("controls", *flags)


def test_too_large_a_group_and_a_missing_extra_are_named(command, hotel, monkeypatch):
    assert "larger than the capacity" in command("quote", "--date", on(5), "--size", "11")
    pd.read_csv(hotel).to_parquet("export.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "smdp-jax[parquet]" in command("controls", history="export.parquet")
