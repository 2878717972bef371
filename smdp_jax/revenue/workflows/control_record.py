"""past_controls.csv: the controls of earlier days, which `--since` hands on from run to run.

An export does not show what our controls refused. So each run adds the controls of the run before
to this record, and the forecast allows for them. A row covers a run of days on which a resource's
controls hardly changed. The rows stay as text, so that they outlive a flight or a class that an
export lacks.
"""

import csv
import datetime
from pathlib import Path

import numpy as np

from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import JsonObject
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.past_controls import (
    PastControls,
    is_worth_recording,
    level_to_record,
)
from smdp_jax.revenue.bookings.resources import resource_keys
from smdp_jax.revenue.forecasting.route_forecasters import MEMORY_DAYS
from smdp_jax.revenue.workflows.earlier_run import EarlierRows, EarlierRun
from smdp_jax.revenue.workflows.output_tables import TableRows
from smdp_jax.storage.csv_output import unescape_formula
from smdp_jax.storage.text_files import decode_text, read_bytes
from smdp_jax.tables.date_text import format_day

RECORD_TABLE = "past_controls"
_VERSION = 1
_MAX_BYTES = 2_000_000_000
_SAME_BID_PRICE = 0.05  # a relative move that is too small to start a new row


def continue_record(earlier: EarlierRun, as_of: int) -> TableRows:
    """Return an earlier run's record, with that run's own controls added up to the day `as_of`.

    Raises:
        InputError: If the record is damaged, or is of a later release.
    """
    path = Path(earlier.folder, f"{RECORD_TABLE}.csv")
    rows = _read_record(path) if path.exists() else []
    try:
        additions = _list_controls(earlier.tables, format_day(as_of))
    except InputError as error:  # A forecast can do without them. `controls` has stopped already.
        additions = []
        warn(f"the forecast cannot allow for what was closed, since {error}")
    except (KeyError, ValueError):
        additions = []
        warn(
            f"the files in --since {earlier.folder} have been edited, so the forecast cannot allow "
            "for what they closed: keep them as `controls` wrote them"
        )

    latest = {(row["flight"], row["departure_date"]): row for row in rows}
    for row in additions:
        last = latest.get((row["flight"], row["departure_date"]))
        if last and _continues(last, row):
            last["to"] = max(last["to"], row["to"])
        else:
            rows.append(row)
    oldest = format_day(as_of - MEMORY_DAYS)
    return [row for row in rows if row["departure_date"] >= oldest]


def match_record(rows: TableRows, bookings: Bookings, as_of: int) -> PastControls:
    """Return the rows that are about this history's routes, up to the day `as_of`."""
    routes = {name: code for code, name in enumerate(bookings.resources.route_names.tolist())}
    rows = [row for row in rows if row["flight"] in routes]
    if not rows:
        return PastControls.none(len(bookings.class_names))

    def days(column: str) -> np.ndarray:
        return np.array([row[column] for row in rows], "datetime64[D]").astype(int)

    sets, which = np.unique([row["closed_classes"] for row in rows], return_inverse=True)
    closed = [[f"|{name}|" in f"|{names}|" for name in bookings.class_names] for names in sets]
    route = np.array([routes[row["flight"]] for row in rows])
    controls = PastControls(
        key=resource_keys(days("departure_date"), route),
        first_day=days("from"),
        last_day=np.minimum(days("to"), as_of),
        bid_price=np.array([row["bid_price"] for row in rows]),
        level=np.nan_to_num(np.array([x["overbooking_level"] for x in rows], float), nan=np.inf),
        closed=np.array(closed)[which],
    )
    return controls.take(controls.first_day <= controls.last_day)


def _read_record(path: Path) -> TableRows:
    text = decode_text(read_bytes(path, _MAX_BYTES), str(path))
    reader, rows = csv.DictReader(text.splitlines(keepends=True)), []
    for cells in reader:
        try:
            if int(cells["version"]) > _VERSION:
                raise InputError(f"{path} was written by a later release: upgrade smdp-jax")
            dates = [_check_date(cells[name]) for name in ("departure_date", "from", "to")]
            names = [unescape_formula(cells[name]) for name in ("flight", "closed_classes")]
            level = int(cells["overbooking_level"]) if cells["overbooking_level"] else None
            rows.append(
                _make_row(names[0], dates, _parse_money(cells["bid_price"]), level, names[1])
            )
        except InputError:
            raise
        except (KeyError, ValueError, TypeError, AttributeError):
            raise InputError(
                f"{path}, line {reader.line_num} is not as `controls` wrote it: restore the file, "
                "or delete it to forget what earlier runs closed"
            ) from None
    return rows


def _list_controls(earlier: dict[str, EarlierRows], today: str) -> TableRows:
    """Return a row for each resource that an earlier run restricted, from its next day to today."""
    closed: dict[tuple[str, ...], list[str]] = {}
    for (flight, date, name), cells in earlier.get("availability", {}).items():
        if cells["open"] == "0":
            closed.setdefault((flight, date), []).append(name)

    rows = []
    for (flight, date), cells in earlier["controls"].items():
        made_on = np.datetime64(_check_date(cells["as_of"])) if "as_of" in cells else None
        if made_on is None:  # The first release to write controls gave only the days before.
            made_on = np.datetime64(_check_date(date)) - np.timedelta64(
                int(cells["days_before"]), "D"
            )
        first, last = str(made_on + np.timedelta64(1, "D")), min(_check_date(date), today)
        on_hand, level = int(cells["on_hand"]), int(cells["overbooking_level"])
        capacity, bid_price = int(cells.get("capacity") or level), _parse_money(cells["bid_price"])
        names = "|".join(closed.get((flight, date), ()))
        if first <= last and is_worth_recording(bid_price, bool(names), on_hand, capacity):
            near_level = level_to_record(level, on_hand, capacity)
            kept_level = int(near_level) if np.isfinite(near_level) else None
            rows.append(_make_row(flight, [date, first, last], bid_price, kept_level, names))
    return rows


def _make_row(
    flight: str, dates: list[str], bid_price: float, level: int | None, closed: str
) -> JsonObject:
    return {
        "flight": flight,
        **dict(zip(("departure_date", "from", "to"), dates, strict=True)),
        "bid_price": bid_price,
        "overbooking_level": level,
        "closed_classes": closed,
        "version": _VERSION,
    }


def _continues(last: JsonObject, row: JsonObject) -> bool:
    """Whether a new row starts within an old one or just after it, and says much the same."""
    day_before = str(np.datetime64(row["from"]) - np.timedelta64(1, "D"))
    return (
        last["from"] <= row["from"]
        and last["to"] >= day_before
        and all(last[name] == row[name] for name in ("closed_classes", "overbooking_level"))
        and abs(last["bid_price"] - row["bid_price"]) <= _SAME_BID_PRICE * last["bid_price"]
    )


def _check_date(text: str) -> str:
    """Return a date that is written as YYYY-MM-DD, which sorts as text."""
    return datetime.date.fromisoformat(text).isoformat()


def _parse_money(text: str) -> float:
    if not 0 <= (amount := float(text)) < np.inf:
        raise ValueError(text)
    return amount
