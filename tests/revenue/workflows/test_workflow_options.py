"""The keyword arguments that the workflows share."""

import inspect
import pydoc
import re
import typing

import pytest

import smdp_jax as sj
from smdp_jax.cli.main import run
from smdp_jax.revenue.workflows.workflow_options import complete_options
from smdp_jax.tables.table_format import TableOptions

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


@pytest.mark.parametrize("name", ["forecast", "fit_scenario"])
def test_the_options_of_reading_a_table_are_documented(name):
    text = getattr(sj, name).__doc__
    assert [option for option in TableOptions.__annotations__ if f"`{option}`" not in text] == []


@pytest.mark.parametrize("name", ["forecast", "accuracy", "controls", "quote", "backtest"])
def test_the_signature_shows_every_option_with_the_default_that_is_used(name):
    function = getattr(sj, name)
    (declared,) = typing.get_args(function.__annotations__["options"])
    names = declared.__annotations__.keys() - TableOptions.__annotations__.keys()
    shown = inspect.signature(function).parameters
    assert complete_options(function, {}) == {option: shown[option].default for option in names}
    assert all(shown[option].kind is inspect.Parameter.KEYWORD_ONLY for option in names)
    assert "holidays: collections.abc.Sequence[str] = ()" in pydoc.plain(pydoc.render_doc(function))


def test_a_flag_that_cannot_be_read_leaves_no_folder_behind(tmp_path):
    line, out = "controls history.csv --as-of today --capacity many", tmp_path / "today"
    assert run([*line.split(), "--out", str(out)]) == 2
    assert not out.exists()
