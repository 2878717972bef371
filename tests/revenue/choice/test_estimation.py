"""`fit` with closures, offers and a market share, on histories whose truth is known."""

import csv
import json
import re

import numpy as np
import pytest

import smdp_jax as sj
from experiments.revenue.choice_histories import nested, sell
from smdp_jax.cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

FARES = {"Y": 400, "M": 250, "Q": 120}
WEIGHTS = {"Y": 0.3, "M": 0.7, "Q": 2.0}  # a market share near 0.75
CHOOSING = [{"name": "all", "demand": 160, "weights": WEIGHTS, "booking_curve": [0.2, 0.3, 0.5]}]
LOYAL = [
    {"name": "Y", "demand": 20, "prefers": ["Y"], "booking_curve": [0.1, 0.3, 0.6]},
    {"name": "M", "demand": 35, "prefers": ["M"]},
    {"name": "Q", "demand": 70, "prefers": ["Q"], "booking_curve": [0.5, 0.3, 0.2]},
]
SALES = "flight,class,days_before,fare\nA,Q,20,100\nA,Q,12,100\nA,Y,5,300\nB,Q,4,100\nB,Y,2,300\n"
CLOSURES = "flight,class,from_days_before,until_days_before\nA,Q,12,0\n"


def season(folder, segments, limits, demand_cv=0.0):
    classes = [{"name": name, "fare": fare} for name, fare in FARES.items()]
    keys = {"capacity": 100, "horizon_days": 60, "overbooking": False, "demand_cv": demand_cv}
    truth = sj.load_scenario(keys | {"classes": classes, "segments": segments})
    return sell(truth, nested(limits), 600, seed=1).write(folder)


def fit_texts(folder, closures, sales=SALES, **settings):
    (folder / "sales.csv").write_text(sales)
    (folder / "closures.csv").write_text(closures)
    return sj.fit_scenario(folder / "sales.csv", 10, closures=folder / "closures.csv", **settings)


@pytest.mark.parametrize("demand_cv", [0, 0.3])
def test_closures_give_back_the_demand_that_was_turned_away(tmp_path, demand_cv):
    sales, closures = season(tmp_path, LOYAL, [115, 105, 85], demand_cv)
    assert sj.fit_scenario(sales, 100).scenario.demand[2] < 0.8 * 70
    fitted = sj.fit_scenario(sales, 100, closures=closures).scenario
    np.testing.assert_allclose(fitted.demand, [20, 35, 70], rtol=0.04)
    assert fitted.demand_cv == pytest.approx(demand_cv, abs=0.03)


@pytest.mark.parametrize("demand_cv", [0, 0.3])
def test_a_market_share_gives_back_the_choice_model(tmp_path, capsys, demand_cv):
    sales, closures = season(tmp_path, CHOOSING, [100, 85, 55], demand_cv)
    flags = ["--closures", closures, "--market-share", 0.75, "--out", tmp_path / "out.toml"]
    run([*map(str, ["fit", sales, "--capacity", 100, *flags]), "--json"])
    document = json.loads(capsys.readouterr().out)
    (segment,) = document["segments"]
    assert segment["weights"] == pytest.approx(WEIGHTS, rel=0.04)
    assert segment["demand"] == pytest.approx(160, rel=0.04)
    assert all("cancellations" in warning for warning in document["warnings"])
    assert sj.load_scenario(tmp_path / "out.toml").segments.demand[0] == segment["demand"]


def test_fit_says_what_the_data_cannot_identify_or_do_not_bear_out(tmp_path):
    def warnings_of(files, **settings):
        return " ".join(sj.fit_scenario(files[0], 100, closures=files[1], **settings).warnings)

    files = season(tmp_path, LOYAL, [200, 200, 30])
    assert "Class 'Q' was hardly ever open from" in warnings_of(files)
    files = season(tmp_path, LOYAL, [200, 200, 90])
    assert "Early and late customers choose differently" in warnings_of(files, market_share=0.3)
    files = season(tmp_path, CHOOSING, [100, 85, 55])
    assert "fit a market share near 0.7" in warnings_of(files, market_share=0.4)
    apart = CLOSURES + "A,Y,30,12\nB,Y,30,3\nB,Q,3,0\n"
    warned = fit_texts(tmp_path, apart, market_share=0.5).warnings
    assert any("cannot identify the weight of 'Y'" in warning for warning in warned)


def test_open_days_by_hand(tmp_path):
    # Q sold 3 in 8 + 20 open days, and overlapping rows count once.
    fitted = fit_texts(tmp_path, CLOSURES + "A,Q,6,\nA,Y,20,15\n", curve_periods=1).scenario
    assert fitted.demand[1] == pytest.approx(3 / 28 * 20, rel=1e-4)


@pytest.mark.parametrize(
    "closures",
    [
        "Flight;Fare class;Closed from;Closed until\na ;q;12,0;0\n",
        "flight,class,from_days_before,until_days_before\n2025-03-01,Q,12,0\n",
        "departure_date,flight,class,from,to\n1 Mar 2025,A,Q,-12,0\n",
    ],
)
def test_closures_name_a_departure_by_its_flight_or_its_date(tmp_path, closures):
    dated = SALES.replace("A,", "2025-03-01,A,").replace("B,", "2025-03-02,B,")
    fitted = fit_texts(tmp_path, closures, "departure_date," + dated, curve_periods=1).scenario
    assert fitted.demand[1] == pytest.approx(3 / 28 * 20, rel=1e-4)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("B,Q,9,1", r"closures.csv, line 3: class 'Q' .*sale at 4 days in .*sales.csv, line 5"),
        ("B,Q,1,3", r"line 3, column 'until_days_before': '3' is earlier"),
        ("B,Q,soon,0", r"line 3, column 'from_days_before': 'soon'"),
        ("B,Q,,0", r"line 3, column 'from_days_before': the empty cell"),
        ("B,,3,0", r"line 3, column 'class': the empty cell"),
    ],
)
def test_faulty_closures_name_their_line(tmp_path, row, message):
    with pytest.raises(sj.InputError, match=message):
        fit_texts(tmp_path, CLOSURES + row)


def test_closures_of_unknown_flights_or_classes(tmp_path):
    with pytest.raises(sj.InputError, match=r"line 2, column 'flight': 'Z' is not in the history"):
        fit_texts(tmp_path, CLOSURES.replace("A,", "Z,"))
    warned = fit_texts(tmp_path, CLOSURES + "A,X,20,0\n").warnings[1]
    assert "cannot identify" in warned and "line 3, column 'class': 'X'" in warned
    with pytest.raises(sj.InputError, match="between 0 and 1"):
        fit_texts(tmp_path, CLOSURES, market_share=60)


def test_recorded_offers(tmp_path):
    random, weights = np.random.default_rng(0), np.array([*WEIGHTS.values(), 1])
    rows = [("flight", "booking_id", "days_before", "class", "fare", "purchased")]
    for customer in range(6_000):
        offered = np.append(random.random(3) < [0.9, 0.8, 0.6], True)
        pick, days = random.choice(4, p=weights * offered / (weights @ offered)), random.random()
        rows += [
            (f"F{customer % 100}", customer, 30 * days, name, fare, int(row == pick))
            for row, (name, fare) in enumerate(FARES.items())
            if offered[row]
        ]
    with (tmp_path / "offers.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    fit = sj.fit_scenario(tmp_path / "offers.csv", 100, market_share=0.75)
    # The tolerance is 3.5 standard errors.
    np.testing.assert_allclose(fit.scenario.segments.weights[0], weights[:3], rtol=0.15)
    assert fit.scenario.segments.demand[0] == pytest.approx(60, rel=0.07)
    assert "share" not in " ".join(fit.warnings)
    warned = sj.fit_scenario(tmp_path / "offers.csv", 100, market_share=0.5).warnings
    assert re.search("share near 0.[78]", " ".join(warned))


def test_the_hotel_of_bodea(data_dir):
    fit = sj.fit_scenario(data_dir / "choices" / "bodea_hotel.csv", 100, market_share=0.5)
    assert fit.log_likelihood == pytest.approx(-2043.47, abs=0.01)
    weights = fit.scenario.segments.weights[0]
    assert weights[fit.scenario.class_names.index("King Room 1")] == pytest.approx(0.21, abs=0.001)
