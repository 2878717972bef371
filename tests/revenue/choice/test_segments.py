"""Segments in a scenario: their keys, their checks and their file."""

from pathlib import Path

import jax
import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.revenue.scenario.scenario import scenario_to_dict, without_choice

SAMPLE = Path(__file__).parents[2] / "samples" / "scenario-v2.toml"
TEXT = SAMPLE.read_text(encoding="utf-8")


def test_version_2_loads_and_saves(tmp_path):
    scenario = sj.load_scenario(SAMPLE)
    segments = scenario.segments
    assert scenario.class_names == ("Y", "M é", "Q")
    assert segments.names == ("leisure", "business", "Y only")
    assert segments.considered == ((1, 2), (1, 0), (0,))
    assert scenario.structure.typical_requests == 154
    sj.save_scenario(tmp_path / "saved.toml", scenario)
    assert scenario_to_dict(sj.load_scenario(tmp_path / "saved.toml")) == scenario_to_dict(scenario)
    assert scenario_to_dict(scenario)["format_version"] == 2
    assert scenario_to_dict(without_choice(scenario))["format_version"] == 1


def test_sales_follow_the_offer():
    scenario = sj.load_scenario(SAMPLE)
    offers = np.array([[1, 1, 1], [1, 1, 0], [1, 0, 1], [0, 0, 0]], bool)
    sales = scenario.segments.sales(scenario.segments.demand, offers)
    np.testing.assert_allclose(sales, [[4, 54, 48], [4, 70, 0], [34, 0, 60], [0, 0, 0]])
    np.testing.assert_allclose(scenario.demand, sales[0])
    np.testing.assert_allclose(scenario.booking_curve[2], [0.3, 0.3, 0.15, 0.15, 0.05, 0.05])


def test_replace_reaches_the_segments():
    scenario = sj.load_scenario(SAMPLE)
    np.testing.assert_allclose(scenario.replace(segment_demand=[60, 0, 1]).demand, [1, 12, 24])
    gradient = jax.jit(jax.grad(lambda n: scenario.replace(segment_demand=n).demand[2]))(10.0)
    assert gradient == pytest.approx(0.4)
    with pytest.raises(sj.InputError, match=r"segments decide.*segment_demand"):
        scenario.replace(demand=3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Q = 1.6", "q = 1.6", r"line 25: .*entry 1 \('leisure'\).*'q'.*did you mean 'Q'"),
        ("Q = 1.6", "Q = -1.6", r"line 25: .*'leisure'.*the weight of 'Q' = -1.6"),
        ('"M é", "Y"]', '"M é", "first"]', r"line 32: .*'business'.*'first'.*choose from 'Y'"),
        ('"M é", "Y"]', '"Y", "Y"]', r"line 32: .*'Y' twice"),
        ('prefers = ["M é", "Y"]', "", r"line 29: .*add weights, or prefers"),
        ("no_purchase = 1.6", 'prefers = ["Q"]', r"line 26: .*both"),
        ("demand = 30", "demand = 30\nno_purchase = 1", r"line 32: .*goes with weights"),
        ("demand = 30", "", r"line 29: .*'demand' is missing"),
        ("prefers", "prefer", r"line 32: .*did you mean 'prefers'"),
        ('"business"', '"leisure"', r"line 30: .*repeated"),
        ("demand = 4", "demand_sd = 4", r"line 20: .*use demand_cv"),
        ("capacity = 80", "capacity = 80\nperiods = 150", r"period 0 add up to 1.5"),
    ],
)
def test_faults_name_their_line(tmp_path, old, new, message):
    path = tmp_path / "flight.toml"
    path.write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(sj.InputError, match=message):
        sj.load_scenario(path)
