"""A hotel's output has no airline's words, and an airline's has no hotel's."""

import html
import re
import shlex
import shutil
from pathlib import Path

import pytest

from smdp_jax.cli.main import run

HOTEL = Path(__file__).parents[1] / "samples" / "hotel-e3470c5"
AIRLINE_WORDS = (
    r"\b(?:class|classes|departures?|flights?|cabins?|legs?|seats?|fares?|load|denied|denying"
    r"|boardings?|bump\w*|passengers?|flown)\b"
)
HOTEL_WORDS = (
    r"\b(?:nights?|rooms?|rate plans?|arrivals?|guests?|occupancy|walk\w*|stays|hurdles?)\b"
)
# Flags, the names of columns, and whatever a message quotes are the same for everyone.
LITERAL_NAMES = r"--[\w-]+|\w+=|(?<!\w)'[^'\n]*'"
MARKUP = r"(?s)<code>.*?</code>|<style.*?</style>|<script.*?</script>|<[^>]*>"

HOTEL_FLAGS = "--capacity 5 --column class=plan --as-of 2025-02-28"
CONTROLS = f"controls hotel.csv {HOTEL_FLAGS} --bump-cost 400"
# Each has a fault, or records no request.
ODD_ROWS = """\
2025-02-10,1,2025-02-12,Best,150
2025-02-10,1,2025-02-01,,150
2025-02-10,1,2025-02-01,Best,-150
,1,2025-02-01,Best,150
2025-02-10,1,2025-02-01,BEST,
"""


@pytest.fixture
def said(tmp_path, monkeypatch, capsys):
    """Run a command, and return all that it prints and all the text of its page."""
    shutil.copytree(HOTEL, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    export = Path("hotel.csv").read_text()
    Path("odd.csv").write_text(export + ODD_ROWS)
    Path("undated.csv").write_text(export.replace("arrival date", "when"))
    Path("closures.csv").write_text(
        "departure_date,class,from_days_before,until_days_before\n"
        + "".join(f"2025-02-{day:02},Advance,0.1,0\n" for day in range(1, 29))
    )
    rows = [row.split(",") for row in (export + ODD_ROWS).splitlines()[1:]]
    Path("airline.csv").write_text(
        "flight date,booked on,class,fare\n"
        + "".join(",".join([day, *rest]) + "\n" for day, _, *rest in rows)
    )

    def call(line, code=0):
        assert run(shlex.split(line)) == code
        pages = [page.read_text("utf-8") for page in Path().glob("out/*.html")]
        texts = [re.sub(MARKUP, " ", page) for page in pages]
        return "\n".join([*capsys.readouterr(), *map(html.unescape, texts)])

    return call


def find_words(words, text):
    """The lines that have any of the words, outside literal names."""
    lines = text.splitlines()
    return [x for x in lines if re.search(words, re.sub(LITERAL_NAMES, "", x), re.IGNORECASE)]


@pytest.mark.parametrize(
    ("line", "phrases"),
    [
        (
            f"forecast odd.csv {HOTEL_FLAGS} --out out",
            ["a booking after arrival", "no rate plan", "a negative rate", "room nights"],
        ),
        (
            f"forecast hotel.csv {HOTEL_FLAGS} --closures closures.csv --market-share 0.6",
            ["Full nights and closed rate plans"],
        ),
        (
            "controls --config settings.toml --as-of 2025-02-28 --elasticity 1.5 --out out",
            ["rate plans", "Extra revenue from these controls", "Capacity", "walking guests"],
        ),
        (
            "quote --config settings.toml --as-of 2025-02-28 --date 2025-03-01 --size 5",
            ["per room per night"],
        ),
        (
            "backtest --config settings.toml --as-of 2025-02-28 --from 2025-02-24 --out out",
            ["occupancy", "walks", "can show little or no gain"],
        ),
        ("accuracy --config settings.toml --out out", ["rooms per night"]),
        (f"fit odd.csv {HOTEL_FLAGS} --out hotel.toml", ["number of nights", "after arrival"]),
    ],
)
def test_a_hotel_is_answered_in_its_own_words(said, line, phrases):
    text = said(line)
    assert not find_words(AIRLINE_WORDS, text)
    assert [phrase for phrase in phrases if phrase not in text] == []


@pytest.mark.parametrize(
    ("line", "phrase"),
    [
        (f"controls hotel.csv {HOTEL_FLAGS}", "--bump-cost"),
        (f"forecast undated.csv {HOTEL_FLAGS} --column booking_date=", "the arrival date"),
        (f"backtest odd.csv {HOTEL_FLAGS} --bump-cost 400 --from 2025-02-24", "or arrival date"),
        (f"{CONTROLS} --capacity Suite=2", "nothing called that"),
        (f"{CONTROLS} --capacity many", "whole number"),
        (f"{CONTROLS} --fare Suite=90", "the history's rate plans"),
        (f"{CONTROLS} --fare Best=high", "CLASS=AMOUNT"),
        (f"{CONTROLS} --column fare=", "no rate for"),
        (f"{CONTROLS} --override 2026-01-01=5", "no open night"),
        (f"{CONTROLS} --inventory rules.csv", "names none of the columns"),
        (f"{CONTROLS} --rules closures.csv", "call the columns"),
    ],
)
def test_a_hotel_is_refused_in_its_own_words(said, line, phrase):
    text = said(line, 2)
    assert phrase in text
    assert not find_words(AIRLINE_WORDS, text)


def test_a_hotel_that_sells_by_segment_hears_of_segments(said):
    Path("hotel.csv").write_text(Path("hotel.csv").read_text().replace("plan", "market segment"))
    text = said("controls hotel.csv --capacity 5 --bump-cost 400 --as-of 2025-02-28 --out out")
    assert "the segments to stop selling" in text
    assert not find_words(f"{AIRLINE_WORDS}|rate plan", text)


@pytest.mark.parametrize(
    "line",
    [
        "forecast",
        "controls --bump-cost 400",
        "quote --bump-cost 400 --date 2025-03-01 --size 3",
        "backtest --bump-cost 400 --from 2025-02-24 --skip-bad-rows",
        "accuracy --from 2025-02-24",
    ],
)
def test_an_airline_is_answered_in_its_own_words(said, line):
    text = said(f"{line} airline.csv --capacity 3 --as-of 2025-02-28 --out out")
    assert "seat" in text
    assert not find_words(HOTEL_WORDS, text)
