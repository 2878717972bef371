"""`forecast` and `controls` on a daily flight whose classes were closed as it filled."""

import csv

import numpy as np
import pytest

import smdp_jax as sj
from experiments.revenue.choice_histories import nested, sell

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

FIRST, FLIGHTS, TODAY, HORIZON = np.datetime64("2025-01-01"), 200, 169, 30
DAY = np.timedelta64(1, "D")
AS_OF = str(FIRST + TODAY * DAY)


def export(folder, segments, limits, until=np.inf):
    """The files as they stand on day `until`, counted from the first departure."""
    classes = [{"name": "Y", "fare": 400}, {"name": "M", "fare": 300}, {"name": "Q", "fare": 100}]
    keys = {"capacity": 60, "horizon_days": HORIZON, "overbooking": False}
    truth = sj.load_scenario(keys | {"classes": classes, "segments": segments})
    season = sell(truth, nested(limits), FLIGHTS, seed=0)
    sales = [("departure_date", "class", "days_before", "fare")]
    closures = [("flight", "class", "from_days_before", "until_days_before")]
    for rows, listed in ((sales, season.sales), (closures, season.closures)):
        for flight, name, days, last in listed:
            if (day := int(flight[1:])) - round(days) <= until:
                rows.append((FIRST + day * DAY, name, round(days), round(last)))
    folder.mkdir()
    for name, rows in (("sales.csv", sales), ("closures.csv", closures)):
        with (folder / name).open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    return folder / "sales.csv", folder / "closures.csv"


def test_closures_bring_back_the_demand_to_come(tmp_path, monkeypatch):
    sizes = {"Y": 15, "M": 20, "Q": 60}
    segments = [{"name": name, "demand": size, "prefers": [name]} for name, size in sizes.items()]
    sales, closures = export(tmp_path / "all", segments, [90, 80, 55])
    plain, unconstrained = sj.forecast(sales, AS_OF), sj.forecast(sales, AS_OF, closures=closures)
    truth = (unconstrained.days_before - 0.5).sum() / HORIZON * np.array([*sizes.values()])
    order = [unconstrained.class_names.index(name) for name in sizes]
    assert plain.demand_to_come.sum(axis=0)[order[2]] < 0.6 * truth[2]
    np.testing.assert_allclose(unconstrained.demand_to_come.sum(axis=0)[order], truth, rtol=0.12)
    np.testing.assert_array_equal(unconstrained.on_hand, plain.on_hand)

    sales, closures = export(tmp_path / "that day", segments, [90, 80, 55], TODAY)
    assert sj.forecast(sales, AS_OF, closures=closures).departures() == unconstrained.departures()

    assert "not converged" not in " ".join(unconstrained.warnings)
    for name, share in (("lost_demand", None), ("choice_model", 0.8)):
        monkeypatch.setattr(f"smdp_jax.revenue.estimation.{name}._MAX_ROUNDS", 1)
        cut_short = sj.forecast(sales, AS_OF, closures=closures, market_share=share)
        assert "not converged" in " ".join(cut_short.warnings)


def test_controls_close_a_class_that_only_takes_sales_from_higher_ones(tmp_path):
    weights = {"Y": 0.5, "M": 1.0, "Q": 2.5}
    segments = [{"name": "all", "demand": 90, "weights": weights}]
    sales, closures = export(tmp_path / "all", segments, [70, 60, 35])
    settings = {"capacity": 300, "bump_cost": 900, "as_of": AS_OF, "closures": closures}
    assert sj.controls(sales, **settings).open_classes[-1] == ["Y", "M", "Q"]
    chosen = sj.controls(sales, **settings, market_share=0.8)
    assert "not converged" not in " ".join(chosen.forecast.warnings)
    # Seats are plenty, but a customer brings 200 from Y and M, and 150 with Q beside them.
    assert all(classes == ["Y", "M"] for classes in chosen.open_classes)
    to_come = (chosen.forecast.days_before - 0.5).sum() / HORIZON * 90 * 0.8
    assert chosen.forecast.demand_to_come.sum() == pytest.approx(to_come, rel=0.07)
