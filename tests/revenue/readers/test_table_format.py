"""What a user says about a table, and what messages call it."""

import dataclasses

import pandas as pd
import pytest

import smdp_jax as sj
from smdp_jax.revenue.readers.fares.fare_table import read_fare_sheet
from smdp_jax.tables.table_format import TableFormat, TableOptions

FARES = {"class": ["Y", "Q"], "price": [300, 100], "demand": [10, 40]}


def test_the_keyword_options_are_the_fields_of_the_format():
    fields = [field.name for field in dataclasses.fields(TableFormat)]
    assert list(TableOptions.__annotations__) == fields


def test_a_data_frame_is_named_and_not_printed():
    assert read_fare_sheet(pd.DataFrame(FARES)).source == "the data frame"
    with pytest.raises(
        sj.InputError, match=r"^the data frame is a fare table that gives no capacity"
    ):
        sj.limits(pd.DataFrame(FARES))


def test_a_reading_prints_as_sentences():
    assert repr(read_fare_sheet(pd.DataFrame(FARES)).reading) == (
        "Read the data frame: 2 rows. A row is a fare class.\n"
        "Columns used: class, fare=price, demand."
    )
