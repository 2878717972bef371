"""The columns of a booking history, and what exports call them.

**To recognise another header** for a column that is already read, add it to that column's entry in
`HISTORY_COLUMNS`. Word order needs no entry. Nor does another language or an abbreviation, provided
that `tables.glossary` has the word.

**To read a new column:**

1. Add an entry to `HISTORY_COLUMNS`. It is a `ColumnSpec`, whose fields `tables.headers` describes.
   The column is then matched, can be named with `--column`, and is listed among the columns used.
   Matching passes over units and signs, so "Fee %" is matched as "Fee" is.
2. If it holds numbers or dates, list it in `NUMBER_FIELDS` or `DATE_FIELDS`. It is then parsed, and
   cut by `--as-of` with the rest.
3. Use it, in one of two ways.
   - If it only changes a row's fare, seats or nights, apply it at the end of
     `row_amounts.read_amounts`. There `fare` is for one seat and one night. It stands both for what
     the customer pays and for what the seller earns.
   - If it is a new fact, give it a field in `history_rows.HistoryRows`, which `_settle_rows` there
     fills in. To reach the forecasts it also needs one in `Bookings`, which
     `request_assembly.assemble_bookings` fills in.
4. Decide what it means in a history of snapshots, where a row's `seats` is a count of bookings.

A column that only helps to predict cancellations needs no code: users pass it as `--attribute`.
"""

import math
import re

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.readers.histories.booking_status import is_flag, is_status
from smdp_jax.tables.cells import is_blank
from smdp_jax.tables.date_text import is_date, parse_month, parse_time_of_day
from smdp_jax.tables.glossary import CLASS_NAMES
from smdp_jax.tables.headers import ColumnSpec, ColumnSpecs, pair_names
from smdp_jax.tables.number_columns import is_count, is_number
from smdp_jax.tables.table import Column

# Groups of fields. A file keeps only one of the counts, the best that it has.
SNAPSHOT_FIELDS = ("on_hand", "pickup", "bookings")
COUNT_FIELDS = (*SNAPSHOT_FIELDS, "seats", "adults")  # best first
DAYS_BEFORE_FIELDS = ("booked_days_before", "cancelled_days_before")
STAY_FIELDS = ("nights", "weekend_nights", "check_out_date", "last_night")
CANCELLATION_FIELDS = ("cancelled_days_before", "cancellation_date", "cancelled", "status")
# A departure, a class and a time of booking. Two snapshots never agree in all of these.
SALE_KEY_FIELDS = ("flight", "departure_date", "class", "booking_date", "booked_days_before")

# The fields that `history_rows` parses.
NUMBER_FIELDS = (
    *DAYS_BEFORE_FIELDS,
    "fare",
    "total_fare",
    *COUNT_FIELDS,
    "cancellations",
    "children",
    "nights",
    "weekend_nights",
)
DATE_FIELDS = (
    "departure_date",
    "booking_date",
    "cancellation_date",
    "status_date",
    "check_out_date",
    "last_night",
)

# Each event whose date may be split over several columns, with the words that name it.
EVENTS = {
    "departure": "departure,flight,travel,arrival,check in,stay,sailing,service",
    "booking": "booking,purchase,created,sale,issue,order,request,transaction",
    "cancellation": "cancel",
}

_SOLD = (
    "bookings,seats,rooms,passengers,tickets,sales,sold,booked,seats sold,rooms sold,seats booked"
)
_ON_HAND = "cumulative,on hand,on the books,otb,to date,so far,held,running total,current"
# Words that turn a header into another date or amount than the one that we want.
_OTHER_DATE = "last modified updated changed previous original return actual deadline due expiry"
_NOT_A_FARE = (
    "cancel show tax taxes fee commission discount exchange conversion occupancy competitor index "
    "code id class number rank change difference refund min max lowest highest original cleaning "
    "extra extras service breakfast parking deposit balance due vat outstanding departure"
)
MAX_PARTY = 9  # the most seats in nearly any booking
_MAX_GROUP_SHARE = 0.1  # of the bookings, that may have more
_DOOR = re.compile(r"\D{0,8}\d[\w()./-]{0,6}")
_BETWEEN_ROOMS = re.compile(r"[,;+|&\n]")
# What systems put where no room has been assigned yet.
_NO_ROOM = re.compile(r"0+(?:\.0)?|\W+|tb[acd]|(?:un|not ?)(?:assigned|allocated)", re.IGNORECASE)


def are_party_sizes(counts: FloatArray) -> bool:
    """Whether nearly all of some numbers are small enough to be the seats of one booking."""
    return bool(np.mean(counts > MAX_PARTY) < _MAX_GROUP_SHARE)


def add_weekend_nights(nights: FloatArray, weekend_nights: FloatArray) -> FloatArray:
    """Return [rows] the sum of both. An empty count is 0, but a row with neither stays NaN."""
    parts = np.stack([nights, weekend_nights])
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))


def count_listed_rooms(column: Column, *, any_names: bool = False) -> IntArray:
    """Return [rows] how many rooms each cell lists, as "101, 102" lists two. It is at least 1.

    Unless `any_names` will do, each must be like a number on a door, as "Suite, 1 bed" has none.
    """

    def count(text: str) -> int:
        names = list(filter(None, map(str.strip, _BETWEEN_ROOMS.split(text))))
        return len(names) if names and (any_names or all(map(_DOOR.fullmatch, names))) else 1

    return np.array(list(map(count, column.texts)))[column.codes]


def find_named_rooms(column: Column) -> BoolArray:
    """Return [rows] whether each cell of a `room_number` names a room."""
    return ~column.test(lambda text: is_blank(text) or _NO_ROOM.fullmatch(text.strip()))


def _is_date(text: str) -> bool:
    return is_date(text, as_number=True)


def _is_clock(text: str) -> bool:
    return math.isfinite(parse_time_of_day(text))


def _is_year(text: str) -> bool:
    return bool(re.fullmatch(r"(?:19|20|21)?\d\d(?:[.,]0+)?", text))


def _is_month(text: str) -> bool:
    return parse_month(text) > 0


def _is_day(text: str) -> bool:
    return bool(re.fullmatch(r"[0-3]?\d(?:[.,]0+)?", text))


def _count_names(things: str) -> str:
    return pair_names(things, ",number,total,booked")


def _date_part_columns(event: str) -> dict[str, ColumnSpec]:
    """Return the columns of an event's year, month, day and time of day."""
    prefixes = pair_names(EVENTS[event], ",date")
    clocks = pair_names(EVENTS[event], "time,hour")
    if event == "departure":  # a bare "year" or "time" is the departure's
        prefixes += ","
        clocks += ",std,etd,departure,time,hour"
    return {
        f"{event}_year": ColumnSpec(hints=pair_names(prefixes, "year"), fits=_is_year),
        f"{event}_month": ColumnSpec(
            hints=pair_names(prefixes, "month,month name"), fits=_is_month
        ),
        f"{event}_day": ColumnSpec(
            hints=pair_names(prefixes, "day of month,day,date"), fits=_is_day
        ),
        f"{event}_clock": ColumnSpec(hints=clocks, fits=_is_clock),
    }


# The order matters: where two fields could take one column, the earlier does.
HISTORY_COLUMNS: ColumnSpecs = {
    "flight": ColumnSpec(
        names=("flight id,flight key,departure id", "flight number,flight no,flight code,flt,flug"),
        hints=pair_names("train,sailing,service", "number,id,code") + ",train,zug,tren,treno",
    ),
    # For a hotel, the night of arrival.
    "departure_date": ColumnSpec(
        names=(
            "departure,departure time,departure datetime,departs,departs at,departed at,dep date,"
            "flight date,travel date,date of departure,date of travel,departure day,abflug",
        ),
        hints=pair_names("flight departure,leg departure,segment departure,departure time", "date")
        + ",sailing date,sail date,service date,event date,outbound date,flight day,std",
        fits=_is_date,
        cues="departure,flight,travel",
        unless=f"{_OTHER_DATE} booking purchase cancel arrival",
    ),
    "class": ColumnSpec(
        names=(f"{CLASS_NAMES},klasse,classe,clase", "market segment,segment,rate code,rate plan"),
        hints=pair_names("booking class,fare class,market segment,rate plan", "code,type,name")
        + ",selling class,class of service,fare family,fare type,fare brand,fare product,"
        "fare code,fare category,fare name,product name,product code,segment type,"
        "segment name,market code,rate type,rate category,rate name,ticket type,ticket class,"
        "unit type,accommodation type,"
        "travel class,price class,price category,fare basis,fare basis code,"
        + pair_names("room,rooms", "type,category,class,type reserved,type code"),
    ),
    # When a booking was made or a snapshot taken: in days before departure, or as a date.
    "booked_days_before": ColumnSpec(
        names=(
            "days before departure,days before,days to departure,days prior,days out,lead time,"
            "lead days,booking lead time,booked days,booking days before,days in advance,dtd,dbd,"
            "booked days before departure",
        ),
        hints=pair_names("days before,days", "arrival,check in,flight,travel,stay")
        + ",lead,lead time days,purchase lead,booking lead,booking lead days,booking window,"
        "advance purchase,advance purchase days,advance days,advance booking days,days left,"
        "days to go,days remaining,dba,dta,dtg,dpd,dfd,ndo,ap,ap days,reading day,"
        "day before departure,day before,srch booking window",
        fits=is_number,
        cues="lead,days before,days departure,days arrival,days advance,weeks before,hours before",
        unless="cancel minutes months average",
    ),
    "booking_date": ColumnSpec(
        names=(
            "booked date,booked on,booked at,date booked,book date,booking time,booking datetime,"
            "booking timestamp,date of booking,reservation date,purchase date,sale date,"
            "request date",
            "created,created at,created on,creation date,issue date,booked",
        ),
        hints=pair_names(
            "booking created,pnr created,booking made,booking,created", "date,,date time"
        )
        + ","
        + pair_names("order,transaction,insert,entry,entered,made,sold,search,ticket issue", "date")
        + ",purchase,issue,purchase time,made on,entered on",
        fits=_is_date,
        cues="booking,created,purchase,issue",
        unless=f"{_OTHER_DATE} cancel status arrival departure start end",
    ),
    # The price of one seat for one night, or else the row's total.
    "fare": ColumnSpec(
        names=(
            "price,ticket price,fare paid,price paid,fare amount,adr,"
            "tarif,tarifa,preis,prix,precio",
            "rate,amount,revenue,paid",
        ),
        hints=pair_names(
            "price,fare,rate", "average,room,night,passenger,passengers,seat,person,ticket"
        )
        + ",average price per room,average room price,average room rate,average daily rate,"
        "average price per night,daily rate,nightly rate,rate amount,unit price,base fare,"
        "net fare,gross fare,fare value,net price,selling price,offered price,diaria",
        fits=is_number,
        cues="price,fare,adr,rate",
        unless=f"{_NOT_A_FARE} total",
    ),
    "total_fare": ColumnSpec(
        hints=pair_names("total", "fare,price,amount,revenue,paid,cost,value,room,accommodation")
        + ","
        + pair_names("revenue", f"room,booking,ticket,net,gross,generated,,{_ON_HAND}")
        + ",amount,amount paid,booking amount,booking value,ticket amount,grand total,total",
        fits=is_number,
        cues="revenue,total price,total fare,total amount,earnings,accommodation,total stay,amount",
        unless=_NOT_A_FARE,
    ),
    # What became of a booking: a time of cancellation, flags, or a status with its date.
    "cancelled_days_before": ColumnSpec(
        names=(
            "cancel days before,cancellation days before,cancelled days,cancel days,"
            "cancellation lead time,cancelled days before departure",
        ),
        hints="cancel days before arrival,cancel lead,cancel lead days,cancel dtd",
        fits=is_number,
    ),
    "cancellation_date": ColumnSpec(
        names=(
            "cancel date,cancelled date,cancelled on,cancelled at,date cancelled,cancel time,"
            "cancellation time,cancellation datetime,date of cancellation,cxl date",
        ),
        hints="booking cancel date,pnr cancel date,cancel date time,cancel,refund date",
        fits=_is_date,
        cues="cancel",
        # "Last modified or cancelled" will do, since a status then says which it was.
        unless="previous original return actual deadline due expiry free policy before by",
    ),
    "cancelled": ColumnSpec(
        names=("is cancelled,cancellation,cancel,cancelled flag",),
        hints=pair_names("cancel", "booking,was,ind,indicator,yn,status"),
        fits=is_flag,
    ),
    "no_show": ColumnSpec(
        names=("is no show,no show flag,no showed,no shows",),
        hints="noshow flag,noshow ind,no show ind,no show indicator,ns,no presentado,"
        "no se presento,non presente,non presentato,nicht erschienen,nao compareceu",
        fits=is_flag,
    ),
    "status": ColumnSpec(
        names=("reservation status,booking status,ticket status",),
        hints=pair_names(
            "booking,,segment,coupon,pnr,passenger,passengers,order,final", "status,status code"
        )
        + ",outcome,booking outcome",
        fits=is_status,
    ),
    "status_date": ColumnSpec(
        names=("reservation status date,booking status date,status changed",),
        hints="status change date,status updated,status changed date",
        fits=_is_date,
    ),
    "showed": ColumnSpec(
        hints="show,showed up,shown,flown,flew,boarded,attended,flown flag", fits=is_flag
    ),
    # Dates whose role depends on the other columns, which the weighing settles.
    "stay_date": ColumnSpec(
        hints="night of stay,stay night,occupancy date,check in date,check in,arrival date,"
        "arrival,arrival time,business date,start date,first night,srch ci",
        fits=_is_date,
        cues="arrival,check in",
        unless=_OTHER_DATE,
    ),
    "check_out_date": ColumnSpec(
        hints="check out,checkout date,checkout,end date,srch co", fits=_is_date
    ),
    "last_night": ColumnSpec(hints="last night date,final night", fits=_is_date),
    "snapshot_date": ColumnSpec(
        hints=pair_names(
            "snapshot,as of,asof,capture,report,reading,observation,extract,run", "date,"
        )
        + ",business date,dcp date,otb date,pickup date,stichtag,fecha de corte",
        fits=_is_date,
    ),
    "date": ColumnSpec(hints="date time", fits=_is_date),
    **_date_part_columns("departure"),
    "departure_minute": ColumnSpec(hints="minute,flight minute,minutes", fits=is_count),
    **_date_part_columns("booking"),
    **_date_part_columns("cancellation"),
    # Where rows are offers, whether each was bought.
    "purchased": ColumnSpec(
        hints="purchase flag,chosen,choice,selected,is booking,booking bool,booking complete,"
        "booked flag,converted,conversion,sold,taken,buy,elegido,choisi,scelto,"
        "escolhido,gewahlt,"
        + pair_names("offer,was,flag", "accepted,chosen,selected,purchased,taken"),
        fits=is_flag,
    ),
    # Snapshots: bookings so far, new bookings, or either of the two as the numbers suggest.
    "on_hand": ColumnSpec(
        hints=pair_names(_ON_HAND, f",{_SOLD}") + ",boh,roh,buchungsstand",
        fits=is_number,
        cues="cumulative,otb,hand",
        unless=f"{_NOT_A_FARE} revenue price fare adr rate ly stly",
        warn_if_unfit=True,
    ),
    "pickup": ColumnSpec(
        hints=pair_names("pickup,pick up,new,daily,incremental", _SOLD) + ",net pickup",
        fits=is_number,
    ),
    "bookings": ColumnSpec(
        hints=pair_names(
            "bookings,sold,seats sold,rooms sold,tickets sold,units sold", ",number,total,net"
        )
        + ",bkd,booked,count,demand,rooms occupied,occupied rooms",
        fits=is_count,
        warn_if_unfit=True,
    ),
    "cancellations": ColumnSpec(
        hints="cancels,cancellations number,cancelaciones,annulations", fits=is_count
    ),
    # The size of one booking.
    "seats": ColumnSpec(
        hints=_count_names("seats,rooms,tickets,units")
        + ",quantity,qty,seat count,room count,ticket count",
        fits=is_count,
        warn_if_unfit=True,
    ),
    "passengers": ColumnSpec(
        hints=_count_names("passengers,people,visitors,covers,attendees")
        + ",party size,group size,party,number in party,nip,passenger count",
        fits=is_count,
        warn_if_unfit=True,
    ),
    "adults": ColumnSpec(hints="adults number,adult count", fits=is_count),
    "children": ColumnSpec(hints="children number,child count", fits=is_count),
    # The length of a stay. Weekend nights are added to it where a file counts them apart.
    "nights": ColumnSpec(
        hints=_count_names("nights") + ",length of stay,los,stay length,stay nights,nights stayed,"
        "stay duration,duration,stays in week nights,week nights,number week nights,room nights",
        fits=is_count,
    ),
    "weekend_nights": ColumnSpec(
        hints="stays in weekend nights,number weekend nights", fits=is_count
    ),
    # What ties together the offers to one customer, or the rows of one trip.
    "customer": ColumnSpec(
        hints=pair_names(
            "choice set,session,search,srch,request,quote,booking,order", "id,number,ref"
        )
        + ",pnr,record locator,booking reference,reference,confirmation number,"
        "confirmation code,locator,customer id,choice set,session,case,chid"
    ),
    # Only `--column` and `row_routes.choose_cabin_column` fill this in.
    "cabin": ColumnSpec(),
    # What guests who share a room have in common. Only `--column` and the weighing fill this in.
    "room_number": ColumnSpec(fits=lambda _: False),
    "capacity": ColumnSpec(
        hints=pair_names("seat,seats,flight,cabin,aircraft,physical,hotel,total", "capacity")
        + ",aircraft seats,installed seats,room inventory,rooms inventory",
        fits=is_count,
    ),
    # What a booking cost, where cancelling it wiped its price.
    "original_total": ColumnSpec(
        hints=pair_names("original", "total,amount,revenue,total price,total amount")
        + ",cancel cost",
        fits=is_number,
    ),
    "original_fare": ColumnSpec(hints=pair_names("original", "price,rate,adr"), fits=is_number),
}
