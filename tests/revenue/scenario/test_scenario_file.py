"""Scenario files, and through them the checks of their keys."""

from pathlib import Path

import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.revenue.scenario.builtin import BUILTIN_SCENARIOS
from smdp_jax.revenue.scenario.scenario import scenario_to_dict

SAMPLE = Path(__file__).parents[2] / "samples" / "scenario-v1.toml"
TEXT = SAMPLE.read_text(encoding="utf-8")


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "flight.toml"
    path.write_bytes(text.encode(encoding))
    return sj.load_scenario(path)


def flight(classes=1, demand=10, **keys):
    entries = [{"name": f"c{k}", "fare": 100 + k, "demand": demand} for k in range(classes)]
    return {"capacity": 10, "horizon_days": 9, "bump_cost": 500, "classes": entries} | keys


def test_version_1_loads():
    scenario = sj.load_scenario(SAMPLE)
    assert (scenario.name, scenario.class_names) == ("sample", ("flex", "Économie"))
    expected = {
        "capacity": [80],
        "horizon_days": 60,
        "bump_cost": [700],
        "demand_cv": 0.2,
        "fare": [480, 120.5],
        "demand": [20, 90],
        "demand_sd": [0, 15],
        "cancel_probability": [0, 0.1],
        "cancel_fee": [0, 40],
        "no_show_probability": [0.05, 0],
        "booking_curve": [[1, 0, 0], [0.5, 0.3, 0.2]],
    }
    assert {key: np.asarray(getattr(scenario, key)).tolist() for key in expected} == expected


@pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_windows_line_ends(tmp_path, encoding):
    scenario = load(tmp_path, TEXT.replace("\n", "\r\n"), encoding)
    assert scenario_to_dict(scenario) == scenario_to_dict(sj.load_scenario(SAMPLE))


@pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")
def test_saved_scenarios_load_unchanged(tmp_path):
    awkward = {"name": 'a"\\\n\x7f#', "fare": 1e-7, "demand": 3, "booking_curve": [1] * 25}
    for source in [*BUILTIN_SCENARIOS, flight(overbooking=False) | {"classes": [awkward]}]:
        scenario = sj.load_scenario(source)
        sj.save_scenario(tmp_path / "saved.toml", scenario)
        again = sj.load_scenario(tmp_path / "saved.toml")
        assert scenario_to_dict(again) == scenario_to_dict(scenario)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity = 80\n", "", "'capacity' is missing"),
        ("bump_cost = 700\n", "", "'bump_cost' is missing"),
        ("fare = 480\n", "", "line 17: .*'flex'.*'fare' is missing"),
        ("capacity", "capcity", "line 3: unknown key 'capcity': did you mean 'capacity'"),
        ("cancel_fee", "cancelfee", "line 14: .*did you mean 'cancel_fee'"),
        ("fare = 480", "fare = -480", "line 19: .*fare = -480: .*greater than or equal to 0"),
        ("demand = 20", "demand = nan", "line 20: .*demand = nan: .*finite"),
        ("demand = 20", 'demand = "20"', "line 20: .*number"),
        ("= 0.05", "= 1.05", "line 21: .*no_show_probability = 1.05: .*less than or equal to 1"),
        ('"flex"', '"Économie"', "line 18: .*repeated"),
        ("capacity = 80", "capacity = 80.5", "line 3: .*whole number"),
        ("capacity = 80", "capacity = 2001", "line 3: .*2000"),
        ("demand = 20", "demand = 1e6", "over the limit of 20,000"),
        ("0.5, 0.3, 0.2", "0, 0", "line 15: .*all zeros"),
        ("0.5, 0.3, 0.2", "0.5, -0.3", "line 15: .*booking_curve"),
        ("format_version = 1", "format_version = 3", "line 1: .*newer"),
        ("120.5", "120,5", "line 10: .*decimal point"),
        ('"flex"', "“flex”", "line 18: .*straight quotes"),
        ("= 0.05\n", "=", "line 21: .*not valid TOML"),
        (TEXT, "\n", "is empty"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_input_names_file_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(sj.InputError, match=f"flight.toml.*{message}"):
        load(tmp_path, TEXT.replace(old, new))


@pytest.mark.parametrize("classes", [[], [3], "Y", {"name": "Y"}, [[]], [{"name": 3}]])
def test_classes_of_the_wrong_shape_are_refused(classes):
    with pytest.raises(sj.InputError, match="classes"):
        sj.load_scenario(flight() | {"classes": classes})


def test_a_fare_above_the_bump_cost_gets_a_warning(tmp_path):
    with pytest.warns(sj.InputWarning, match="'flex' is above the bump cost"):
        load(tmp_path, TEXT.replace("700", "400"))


def test_text_copied_from_a_page(tmp_path):
    assert load(tmp_path, f"```toml\n{TEXT}```\n".replace(" = ", "\xa0= ")).capacity == [80]


def test_sizes():
    assert len(sj.load_scenario(flight(100, 200, capacity=2000)).class_names) == 100
    assert sj.load_scenario(flight(demand=0)).demand == [0]
    with pytest.raises(sj.InputError, match="over the limit of 100"):
        sj.load_scenario(flight(101))


def test_an_unknown_name_lists_the_built_in_ones():
    with pytest.raises(sj.InputError, match=r"neither a file nor .* gosavi-2007"):
        sj.load_scenario("gosavi-2070")
