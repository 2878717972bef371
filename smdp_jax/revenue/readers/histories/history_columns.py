"""What exports call the columns of a history. The glossary adds languages and abbreviations."""

import math
import re

from smdp_jax.revenue.readers.histories.booking_status import is_flag, is_status
from smdp_jax.revenue.readers.tables.date_text import is_date, month_number, time_of_day
from smdp_jax.revenue.readers.tables.glossary import CLASS_NAMES
from smdp_jax.revenue.readers.tables.headers import Hints, Synonyms, phrases
from smdp_jax.revenue.readers.tables.number_columns import is_count, is_number

# Each moment that may be split over columns, with the words that name it.
EVENTS = {
    "departure": "departure,flight,travel,arrival,check in,stay,sailing,service",
    "booking": "booking,purchase,created,sale,issue,order,request,transaction",
    "cancellation": "cancel",
}


def _is_date(text: str) -> bool:
    return is_date(text, as_number=True)


def _is_clock(text: str) -> bool:
    return math.isfinite(time_of_day(text))


def _is_year(text: str) -> bool:
    return bool(re.fullmatch(r"(?:19|20|21)?\d\d(?:[.,]0+)?", text))


def _is_day(text: str) -> bool:
    return bool(re.fullmatch(r"[0-3]?\d(?:[.,]0+)?", text))


def _counts(things: str) -> str:
    return phrases(things, ",number,total,booked")


def _parts(event: str) -> dict[str, tuple[Hints]]:
    """The columns of a moment's year, month, day and time. Bare ones are the departure's."""
    names = phrases(EVENTS[event], ",date") + "," * (event == "departure")
    clocks = phrases(EVENTS[event], "time,hour") + ",std,etd,departure,time,hour" * (
        event == "departure"
    )
    return {
        f"{event}_year": (Hints(phrases(names, "year"), _is_year),),
        f"{event}_month": (
            Hints(phrases(names, "month,month name"), lambda t: month_number(t) > 0),
        ),
        f"{event}_day": (Hints(phrases(names, "day of month,day,date"), _is_day),),
        f"{event}_clock": (Hints(clocks, _is_clock),),
    }


_SOLD = (
    "bookings,seats,rooms,passengers,tickets,sales,sold,booked,seats sold,rooms sold,seats booked"
)
_ON_HAND = "cumulative,on hand,on the books,otb,to date,so far,held,running total,current"

_NOT_ITS_OWN = "last modified updated changed previous original return actual deadline due expiry"
_NOT_A_FARE = (
    "cancel show tax taxes fee commission discount exchange conversion occupancy competitor index "
    "code id class number rank change difference refund min max lowest highest original"
)

SYNONYMS: Synonyms = {
    "flight": (
        "flight id,flight key,departure id",
        "flight number,flight no,flight code,flt,flug",
        Hints(phrases("train,sailing,service", "number,id,code") + ",train,zug,tren,treno"),
    ),
    "departure_date": (
        "departure,departure time,departure datetime,departs,departs at,departed at,dep date,"
        "flight date,travel date,date of departure,date of travel,departure day,abflug",
        Hints(
            phrases("flight departure,leg departure,segment departure,departure time", "date")
            + ",sailing date,sail date,service date,event date,outbound date,flight day,std",
            _is_date,
            cues="departure,flight,travel",
            unless=f"{_NOT_ITS_OWN} booking purchase cancel arrival",
        ),
    ),
    "class": (
        f"{CLASS_NAMES},klasse,classe,clase",
        "market segment,segment,rate code,rate plan",
        Hints(
            phrases("booking class,fare class,market segment,rate plan", "code,type,name")
            + ",selling class,class of service,fare family,fare type,fare brand,fare product,"
            "fare code,fare category,fare name,product name,product code,segment type,"
            "segment name,market code,rate type,rate category,rate name,ticket type,ticket class,"
            "unit type,accommodation type,"
            "travel class,price class,price category,fare basis,fare basis code,"
            + phrases("room,rooms", "type,category,class,type reserved,type code")
        ),
    ),
    "booked_days_before": (
        "days before departure,days before,days to departure,days prior,days out,lead time,"
        "lead days,booking lead time,booked days,booking days before,days in advance,dtd,dbd,"
        "booked days before departure",
        Hints(
            phrases("days before,days", "arrival,check in,flight,travel,stay")
            + ",lead,lead time days,purchase lead,booking lead,booking lead days,booking window,"
            "advance purchase,advance purchase days,advance days,advance booking days,days left,"
            "days to go,days remaining,dba,dta,dtg,dpd,dfd,ndo,ap,ap days,reading day,"
            "day before departure,day before,srch booking window",
            is_number,
            cues="lead,days before,days departure,days arrival,days advance,"
            "weeks before,hours before",
            unless="cancel minutes months average",
        ),
    ),
    "booking_date": (
        "booked date,booked on,booked at,date booked,book date,booking time,booking datetime,"
        "booking timestamp,date of booking,reservation date,purchase date,sale date,request date",
        "created,created at,created on,creation date,issue date,booked",
        Hints(
            phrases("booking created,pnr created,booking made,booking,created", "date,,date time")
            + ","
            + phrases(
                "order,transaction,insert,entry,entered,made,sold,search,ticket issue", "date"
            )
            + ",purchase,issue,purchase time,made on,entered on",
            _is_date,
            cues="booking,created,purchase,issue",
            unless=f"{_NOT_ITS_OWN} cancel status arrival departure start end",
        ),
    ),
    "fare": (
        "price,ticket price,fare paid,price paid,fare amount,adr,tarif,tarifa,preis,prix,precio",
        "rate,amount,revenue,paid",
        Hints(
            phrases("price,fare,rate", "average,room,night,passenger,passengers,seat,person,ticket")
            + ",average price per room,average room price,average room rate,average daily rate,"
            "average price per night,daily rate,nightly rate,rate amount,unit price,base fare,"
            "net fare,gross fare,fare value,net price,selling price,offered price,diaria",
            is_number,
            cues="price,fare,adr,rate",
            unless=f"{_NOT_A_FARE} total",
        ),
    ),
    "total_fare": (
        Hints(
            phrases("total", "fare,price,amount,revenue,paid,cost,value")
            + ","
            + phrases("revenue", f"room,booking,ticket,net,gross,generated,,{_ON_HAND}")
            + ",amount,amount paid,booking amount,booking value,ticket amount,grand total,total",
            is_number,
            cues="revenue,total price,total fare,total amount,earnings",
            unless=_NOT_A_FARE,
        ),
    ),
    "cancelled_days_before": (
        "cancel days before,cancellation days before,cancelled days,cancel days,"
        "cancellation lead time,cancelled days before departure",
        Hints("cancel days before arrival,cancel lead,cancel lead days,cancel dtd", is_number),
    ),
    "cancellation_date": (
        "cancel date,cancelled date,cancelled on,cancelled at,date cancelled,cancel time,"
        "cancellation time,cancellation datetime,date of cancellation,cxl date",
        Hints(
            "booking cancel date,pnr cancel date,cancel date time,cancel,refund date",
            _is_date,
            cues="cancel",
            unless=f"{_NOT_ITS_OWN} free policy before by",
        ),
    ),
    "cancelled": (
        "is cancelled,cancellation,cancel,cancelled flag",
        Hints(phrases("cancel", "booking,was,ind,indicator,yn,status"), is_flag),
    ),
    "no_show": (
        "is no show,no show flag,no showed,no shows",
        Hints(
            "noshow flag,noshow ind,no show ind,no show indicator,ns,no presentado,no se presento,"
            "non presente,non presentato,nicht erschienen,nao compareceu",
            is_flag,
        ),
    ),
    "status": (
        "reservation status,booking status,ticket status",
        Hints(
            phrases(
                "booking,,segment,coupon,pnr,passenger,passengers,order,final", "status,status code"
            )
            + ",outcome,booking outcome",
            is_status,
        ),
    ),
    "status_date": (
        "reservation status date,booking status date,status changed",
        Hints("status change date,status updated,status changed date", _is_date),
    ),
    "showed": (Hints("show,showed up,shown,flown,flew,boarded,attended,flown flag", is_flag),),
    "stay_date": (
        Hints(
            "night of stay,stay night,occupancy date,check in date,check in,arrival date,"
            "arrival,arrival time,business date,start date,srch ci",
            _is_date,
            cues="arrival,check in",
            unless=_NOT_ITS_OWN,
        ),
    ),
    "check_out_date": (Hints("check out,checkout date,checkout,end date,srch co", _is_date),),
    "snapshot_date": (
        Hints(
            phrases("snapshot,as of,asof,capture,report,reading,observation,extract,run", "date,")
            + ",business date,dcp date,otb date,pickup date,stichtag,fecha de corte",
            _is_date,
        ),
    ),
    "date": (Hints("date time", _is_date),),
    **_parts("departure"),
    "departure_minute": (Hints("minute,flight minute,minutes", is_count),),
    **_parts("booking"),
    **_parts("cancellation"),
    "purchased": (
        Hints(
            "purchase flag,chosen,choice,selected,is booking,booking bool,booking complete,"
            "booked flag,converted,conversion,sold,taken,buy,elegido,choisi,scelto,"
            "escolhido,gewahlt,"
            + phrases("offer,was,flag", "accepted,chosen,selected,purchased,taken"),
            is_flag,
        ),
    ),
    "on_hand": (
        Hints(
            phrases(_ON_HAND, f",{_SOLD}") + ",boh,roh,buchungsstand",
            is_number,
            cues="cumulative,otb,hand",
            unless=f"{_NOT_A_FARE} revenue price fare adr rate ly stly",
            matters=True,
        ),
    ),
    "pickup": (
        Hints(phrases("pickup,pick up,new,daily,incremental", _SOLD) + ",net pickup", is_number),
    ),
    "bookings": (
        Hints(
            phrases(
                "bookings,sold,seats sold,rooms sold,tickets sold,units sold", ",number,total,net"
            )
            + ",bkd,booked,count,demand,rooms occupied,occupied rooms",
            is_count,
            matters=True,
        ),
    ),
    "cancellations": (Hints("cancels,cancellations number,cancelaciones,annulations", is_count),),
    "seats": (
        Hints(
            _counts("seats,rooms,tickets,units")
            + ",quantity,qty,seat count,room count,ticket count",
            is_count,
            matters=True,
        ),
    ),
    "passengers": (
        Hints(
            _counts("passengers,people,visitors,covers,attendees")
            + ",party size,group size,party,number in party,nip,passenger count",
            is_count,
            matters=True,
        ),
    ),
    "adults": (Hints("adults number,adult count", is_count),),
    "children": (Hints("children number,child count", is_count),),
    "nights": (
        Hints(
            _counts("nights") + ",length of stay,los,stay length,stay nights,nights stayed,"
            "stay duration,duration,"
            "stays in week nights,week nights,number week nights,room nights",
            is_count,
        ),
    ),
    "weekend_nights": (Hints("stays in weekend nights,number weekend nights", is_count),),
    "customer": (
        Hints(
            phrases("choice set,session,search,srch,request,quote,booking,order", "id,number,ref")
            + ",pnr,record locator,booking reference,reference,confirmation number,"
            "confirmation code,locator,customer id,choice set,session,case,chid"
        ),
    ),
    "cabin": (Hints(""),),
    "capacity": (
        Hints(
            phrases("seat,seats,flight,cabin,aircraft,physical,hotel,total", "capacity")
            + ",aircraft seats,installed seats,room inventory,rooms inventory",
            is_count,
        ),
    ),
    "original_total": (
        Hints(phrases("original", "total,amount,revenue,total price,total amount"), is_number),
    ),
    "original_fare": (Hints(phrases("original", "price,rate,adr"), is_number),),
}
