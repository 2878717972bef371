"""`forecast`, `controls` and `backtest`, from a file to their results and their files."""

import csv
import json

import numpy as np
import pytest
from scipy import signal

import smdp_jax as sj
from experiments.revenue import daily_flight as daily
from smdp_jax.cli.main import run
from smdp_jax.revenue.bookings.realised_revenue import mean_and_error

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

DATES = np.arange("2024-01-01", "2024-03-11", dtype="datetime64[D]")
AS_OF = np.datetime64("2024-02-20")
DAY = np.timedelta64(1, "D")
HEADER = "flight,departure_date,class,fare,booked_on,cancelled_on,no_show,deposit"
FLAGS = ["--capacity", "20", "--bump-cost", "600"]


@pytest.fixture(scope="module")
def rows():
    """Bookings on two flights, as lists of cells in the order of `HEADER`."""
    rng, rows = np.random.default_rng(0), []
    for line in (
        x for name in "AB" for x in daily.rows(rng, DATES, 0.2 + 0 * DATES.astype(int), name)
    ):
        flight, date, name, fare, lead, gone, no_show = line.split(",")
        booked, cancelled = (
            x and str(np.datetime64(date) - int(x) // 6 * DAY) for x in (lead, gone)
        )
        rows.append(
            [flight, date, name, fare, booked, cancelled, no_show, rng.choice(["yes", "no"])]
        )
    return rows


def saved(path, rows, header=HEADER):
    path.write_text("\n".join([header, *map(",".join, rows)]))
    return path


@pytest.fixture(scope="module")
def history(rows, tmp_path_factory):
    return saved(tmp_path_factory.mktemp("history") / "history.csv", rows)


def as_exported(rows, as_of):
    """What an export on that night would have held."""
    as_of = str(as_of)
    return [
        [*row[:5], row[5] * (row[5] <= as_of), row[6] if row[1] <= as_of else "0", row[7]]
        for row in rows
        if row[4] <= as_of
    ]


def test_as_of_gives_exactly_what_that_days_export_gives(rows, history, tmp_path):
    later = [["C", "2024-03-05", "J", "900", "2024-02-21", "", "0", "part"]]
    whole = saved(tmp_path / "whole.csv", rows + later)
    export = saved(tmp_path / "export.csv", as_exported(rows, AS_OF))
    settings = {"attributes": ["deposit"], "through": "2024-03-31"}
    first, second = (sj.controls(x, 20, 600, str(AS_OF), **settings) for x in (whole, export))
    assert first.departures() == second.departures()
    assert len(first.departures()) == 2 * 40
    assert np.array_equal(first.bid_price, second.bid_price)


def test_changing_later_rows_changes_no_earlier_decision(rows, history, tmp_path):
    rng, as_of, changed = np.random.default_rng(1), str(AS_OF + 12 * DAY), []
    for row in rows:
        if row[4] > as_of:
            changed.append([*row[:2], rng.choice(["A1", "Y"]), "999", row[4], "", "0", "new"])
        elif row[1] > as_of and not "" < row[5] <= as_of:
            changed.append([*row[:5], row[1] * (not row[5]), "0", row[7]])
        else:
            changed.append(row)
    settings = {"start": "2024-03-01", "attributes": ["deposit"]}
    before = sj.backtest(history, 20, 600, **settings)
    after = sj.backtest(saved(tmp_path / "changed.csv", changed), 20, 600, **settings)
    early = np.array([row[4] <= as_of for row in rows if row[1] >= "2024-03-01"])
    assert np.array_equal(before.accepted[early], after.accepted[early])
    assert 0 < before.accepted[early].mean() < 1
    assert not np.array_equal(before.accepted[~early], after.accepted[~early])


def test_backtest_command(rows, history, tmp_path, capsys):
    files = ["--decisions", str(tmp_path / "sold.csv"), "--out", str(tmp_path), "--json"]
    assert run(["backtest", str(history), *FLAGS, "--from", "2024-02-25", *files]) == 0
    result = json.loads(capsys.readouterr().out)
    with (tmp_path / "sold.csv").open() as file:
        answers = list(csv.reader(file))[1:]
    assert [row[:-1] for row in answers] == [row for row in rows if row[1] >= "2024-02-25"]
    kept = [row for row in answers if row[-1] == "1" and not row[5]]
    flown = np.unique([row[0] + row[1] for row in kept if row[6] == "0"], return_counts=True)[1]
    revenue = sum(float(row[3]) for row in kept) - 600 * np.maximum(flown - 20, 0).sum()
    assert result["revenue_per_flight"] == pytest.approx(revenue / 30)
    earned = {row["method"]: row["revenue_per_flight"] for row in result["results"]}
    assert earned["first-come-first-served"] < min(earned["policy"], earned["emsr-b-resolved"])
    assert earned.pop("actual") == pytest.approx(sum(float(x[3]) for x in answers if not x[5]) / 30)
    assert max(earned, key=earned.get) == "hindsight"
    fitted = sj.plan(sj.fit_scenario(history, 20, bump_cost=600).scenario, "emsr-b")
    replayed = sj.replay(fitted, history, start="2024-02-25")
    for method in ("first-come-first-served", "hindsight"):
        assert earned[method] == pytest.approx(replayed.gain(method)[0])
    assert "too short to say" in (tmp_path / "backtest.html").read_text()


@pytest.mark.parametrize("days", [7, 30, 365])
def test_an_interval_holds_95_percent_where_nearby_dates_are_alike(days):
    noise = np.random.default_rng(0).normal(size=(1_000, days + 20))
    series = signal.lfilter([1], [1, -0.5], noise)[:, 20:]
    means, errors = np.transpose([mean_and_error(x, np.arange(days)) for x in series])
    assert np.mean(np.abs(means) < 1.96 * errors) == pytest.approx(0.95, abs=0.025)


def test_controls_command_writes_files_that_agree(rows, tmp_path, capsys):
    odd = [[*row[:2], row[2].replace("Q", "=<b>Q"), *row[3:]] for row in rows]
    path = saved(tmp_path / "odd.csv", odd)
    assert (
        run(
            ["controls", str(path), *FLAGS, "--as-of", str(AS_OF), "--out", str(tmp_path), "--json"]
        )
        == 0
    )
    departures = json.loads(capsys.readouterr().out)["departures"]
    with (tmp_path / "controls.csv").open() as file:
        written = list(csv.DictReader(file))
    assert [float(row["bid_price"]) for row in written] == [d["bid_price"] for d in departures]
    fares = {"Y": 420, "B": 290, "M": 190, "=<b>Q": 110}
    for departure in departures:
        bid, names = departure["bid_price"], departure["open_classes"]
        assert names == list(fares)[: len(names)]
        assert all(fare < bid for fare in list(fares.values())[len(names) :])
        assert all(fares[name] > 0.9 * bid for name in names)
        assert departure["overbooking_level"] >= 20
    assert len({len(departure["open_classes"]) for departure in departures}) > 1
    assert "<b>Q" not in (tmp_path / "controls.html").read_text()
    assert ",=<b>Q" not in (tmp_path / "availability.csv").read_text()


def test_an_override_moves_its_own_dates_alone(history):
    overrides = {"A@2024-03-01..2024-03-02": "+50%", "2024-03-04": 40}
    plain, raised = (
        sj.controls(history, 20, 600, str(AS_OF), overrides=x) for x in (None, overrides)
    )
    before, after = (x.forecast.demand_to_come.sum(axis=1) for x in (plain, raised))
    moved = raised.forecast.overridden
    assert after[moved] == pytest.approx([*1.5 * before[moved][:2], 40, 40])
    assert np.all(raised.bid_price[moved] > plain.bid_price[moved])
    assert raised.bid_price[~moved] == pytest.approx(plain.bid_price[~moved])


def test_snapshots_are_forecast_from_their_last_reading(tmp_path, capsys):
    curve = {30: 8, 10: 31, 0: 50}
    rows = [[str(day), str(lead), str(count)] for day in DATES for lead, count in curve.items()]
    path = saved(tmp_path / "counts.csv", rows, "flight date,days before departure,on hand")
    assert (
        run(["forecast", str(path), "--as-of", str(AS_OF), "--out", str(tmp_path), "--json"]) == 0
    )
    departures = json.loads(capsys.readouterr().out)["departures"]
    assert [departure["on_hand"] for departure in departures] == [31] * 10 + [8] * 9
    assert [departure["final"] for departure in departures] == pytest.approx([50] * 19)
    with pytest.raises(sj.InputError, match="--fare"):
        sj.controls(path, 20, 600, str(AS_OF))
    with pytest.raises(sj.InputError, match="holds snapshots"):
        sj.backtest(path, 20, 600, str(AS_OF), fares=100)


def test_a_few_days_of_history_give_a_forecast_and_a_warning(history):
    with pytest.warns(sj.InputWarning, match="the history is short"):
        forecast = sj.forecast(history, "2024-01-03")
    assert forecast.final.mean() == pytest.approx(0.2 * 132.7, rel=0.2)
    assert np.all(forecast.final_low < forecast.final_high)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--as-of 2024-01-01", "too short a history: 2 of its departures"),
        ("--as-of 2020-01-01", "records nothing by --as-of"),
        ("--as-of 2024-03-10", "no open departure"),
        ("--as-of 2030-01-01 --through 2030-02", "are from 2024-01-01 to 2024-03-10"),
        ("--as-of 2024-02-20 --through 2024-02-01", "days after --as-of"),
        ("--as-of 2024-02-20 --override 2024-02-25=30%", "such as +30%"),
        ("--as-of 2024-02-20 --override 2024-06-01=30", "matches no open departure"),
        ("--as-of 2024-02-20 --attribute agent", "different values, over the limit"),
    ],
)
def test_bad_input_gets_a_clear_message(rows, tmp_path, capsys, flags, message):
    numbered = [[*row, f"agent {at}"] for at, row in enumerate(rows)]
    path = saved(tmp_path / "history.csv", numbered, HEADER + ",agent")
    assert run(["forecast", str(path), *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_the_airline_route_ends_near_its_forecast(data_dir):
    path = data_dir / "bookings" / "airline_curves.csv"
    with path.open() as file:
        ended = {row[0][:10]: float(row[2]) for row in list(csv.reader(file))[1:]}
    forecast = sj.forecast(path, "2022-10-15", through="2022-11-14")
    truth = np.array([ended[str(date)] for date in forecast.dates])
    assert np.abs(forecast.final - truth).mean() < 0.5 * np.abs(forecast.on_hand - truth).mean()
