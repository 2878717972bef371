"""The keyword arguments that the workflows share."""

import inspect
import re
import typing

import pytest

import smdp_jax as sj

# Names are checked before any file is opened, so none of these need exist.
CALLS = {
    "forecast": (["history.csv", "2025-03-01"], {}, "throuhg", "through"),
    "accuracy": (["history.csv", "2025-03-01"], {}, "holiday", "holidays"),
    "controls": (["history.csv"], {}, "bump_costs", "bump_cost"),
    "quote": (["history.csv"], {"date": "2025-03-09", "size": 2}, "night", "nights"),
    "backtest": (["history.csv"], {}, "cancel_fee", "cancel_fees"),
    "fit_scenario": (["history.csv", 100], {}, "colums", "columns"),
    "replay": ([None, "history.csv"], {}, "decision", "decisions"),
    "limits": (["fares.csv"], {}, "buydown", "buy_down"),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_misspelt_keyword_names_the_function_and_the_nearest_keyword(name):
    arguments, keywords, wrong, right = CALLS[name]
    message = f"{name}() got an unexpected keyword argument {wrong!r}. Did you mean {right!r}?"
    with pytest.raises(TypeError, match=re.escape(message)):
        getattr(sj, name)(*arguments, **keywords, **{wrong: 1})


def test_an_option_of_another_workflow_is_refused():
    with pytest.raises(TypeError, match=r"backtest\(\) got an unexpected .* 'elasticity'$"):
        sj.backtest("history.csv", elasticity=1.5)


@pytest.mark.parametrize("name", ["forecast", "controls", "fit_scenario"])
def test_every_option_is_documented_by_the_first_function_that_takes_it(name):
    function = getattr(sj, name)
    *_, options = inspect.signature(function).parameters.values()
    (declared,) = typing.get_args(options.annotation)
    text = function.__doc__ + (sj.forecast.__doc__ if name == "controls" else "")
    assert [option for option in declared.__annotations__ if f"`{option}`" not in text] == []
