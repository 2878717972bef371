"""Invented bookings under the headers of two systems' own reports, with their many near misses."""

import pytest

import smdp_jax as sj
from experiments.revenue.invented_exports import files, grading, ledger
from experiments.revenue.invented_exports.cells import any_of, category, part, status, text
from experiments.revenue.invented_exports.ledger import DAY

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")


def read(tmp_path, bookings, rows, columns):
    path = files.write_csv(tmp_path / "report.csv", files.table(rows, columns))
    truth = ledger.truth(path, bookings)
    file = grading.read_export(truth)
    return grading.list_errors(file, truth), " ".join(file.table.warnings)


def opera_columns(sharers_have_rooms):
    def short(name):
        return lambda b: f"{getattr(b, name):%d-%m-%y}"

    return {
        "RESORT": text("H1"),
        "GRPBY_DISP1": short("booked"),
        "ROOM_CLASS": text("ALL"),
        "RESV_NAME_ID": text("{b.number}{b.line}"),
        "GUARANTEE_CODE": status("CC", "CC", "CC", "CHECKED IN", "CHECKED IN"),
        "RESV_STATUS": status("RESERVED", "CANCELLED", "NO SHOW", "CHECKED OUT", "CHECKED IN"),
        "ROOM": "door",
        "DEPARTURE": short("end"),
        "PERSONS": "party",
        "NO_OF_ROOMS": lambda b: b.count if b.line == 1 or sharers_have_rooms else 0,
        "ROOM_CATEGORY_LABEL": category("DBL|SUP|STE"),
        "RATE_CODE": any_of("BAR|CORP|ADV"),
        "INSERT_DATE": short("booked"),
        "ARRIVAL": short("start"),
        "NIGHTS": "nights",
        "SHARE_AMOUNT": lambda b: b.rate * (b.line == 1),
        "SHORT_RESV_STATUS": status("GCC", "CXL", "NOSH", "CKOT", "CKIN"),
        "SHARE_AMOUNT_PER_STAY": lambda b: b.total * (b.line == 1),
        # The report's own totals, which each row repeats.
        "RC_NTS": text("2891"),
        "RC_RMS": text("1203"),
        "RC_RATE": text("341877.5"),
        "RES_RMS": text("1203"),
        "SUMNO_OF_ROOMSPERREPORT": text("1203"),
        "S_RATE": text("341877.5"),
    }


@pytest.mark.parametrize("sharers_have_rooms", [False, True])
def test_operas_reservations_entered(tmp_path, sharers_have_rooms):
    bookings = ledger.stays(1, 12, 120, flat=True)
    rows = ledger.per_guest(bookings, 0.1)
    assert read(tmp_path, bookings, rows, opera_columns(sharers_have_rooms))[0] == []


def test_operas_pseudo_rooms_are_pointed_out(tmp_path):
    bookings = ledger.stays(1, 12, 120, flat=True)
    columns = opera_columns(False) | {"ROOM_CATEGORY_LABEL": any_of("DBL|DBL|SUP|PM")}
    assert "'ROOM_CATEGORY_LABEL' has 'PM'" in read(tmp_path, bookings, bookings, columns)[1]


def test_the_reservation_report_of_mews(tmp_path):
    bookings = ledger.stays(2, 12, 120)
    columns = {
        "Number": "number",
        "Status": status("Confirmed", "Canceled", "Canceled", "Checked out", "Checked in"),
        "Created": "booked",
        "Release": lambda b: b.booked + DAY if b.luck % 9 == 0 else None,
        "Confirmed": "booked",
        "Canceled": lambda b: b.check_in + DAY / 2 if b.no_show else b.cancelled,
        "Arrival": "check_in",
        "Departure": "check_out",
        "Count (nights)": "nights",
        "Person count": "people",
        "Count (bed, nightly)": lambda b: b.people * b.nights,
        "Space category": category("Double|Loft|Suite"),
        "Space number": "door",
        "Origin": any_of("Channel manager|Navigator|Commander"),
        "Segment": any_of("||Leisure|Business"),
        "Rate": any_of("Flexible|Non-refundable"),
        "Average rate (nightly)": lambda b: b.rate * b.kept,
        "Total amount": lambda b: b.total * b.kept,
        "Canceled cost": lambda b: None if b.kept else b.total,
        "Commission": part(0.15),
        "Customer cost": part(1.1),
        "Balance of companions": "balance",
        "Expiration": any_of("2026-04|2027-11|"),
        "Cancellation reason": lambda b: "Other" if b.cancelled else None,
        "Pricing classification": any_of("A|B"),
    }
    errors, warned = read(tmp_path, bookings, bookings, columns)
    assert errors == []
    assert "is read as" not in warned


@pytest.mark.parametrize("name", ["italian_hotel_4.csv", "italian_hotel_7.csv"])
def test_a_real_booking_engines_export(data_dir, name):
    """At one of these, singles pay half, so its adults look just like rooms."""
    assert sj.check(data_dir / "bookings" / name).reading.columns == {
        "departure_date": "Arrivo",
        "check_out_date": "Partenza",
        "nights": "Notti",
        "booking_date": "Data",
        "status": "Status",
        "cancellation_date": "Data Ultima Modifica/Cancellazione",
        "fare": "Prezzo medio per notte",
        "original_total": "Totale originale",
    }
