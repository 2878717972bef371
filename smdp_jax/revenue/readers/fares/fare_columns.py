"""The columns of a fare table, and what analysts call them.

To recognise another header, add it to that column's entry. The glossary adds other languages and
abbreviations. To read a new column of numbers, add an entry here, its limit to `_UPPER_LIMITS` in
`fare_values`, and a field to `FareValues` there and to `FareTable`.
"""

import re

from smdp_jax.tables.glossary import CLASS_NAMES
from smdp_jax.tables.headers import ColumnSpec, ColumnSpecs, pair_names
from smdp_jax.tables.number_columns import is_number

_UNLIMITED = re.compile(
    r"\+?(?:inf(?:init[eoya]|ini)?\.?|∞)|unlimited|unbounded|no limit|endless|ample|plenty|lots"
    r"|(?:very )?large|unbegrenzt|unendlich|illimit(?:é|e|ée|at[oa])|ilimitad[oa]",
    re.IGNORECASE,
)
_DEVIATION_WORDS = "deviation sd stdev stddev sigma"
_RATE_WORDS = "probability,rate,share,percent,percentage,fraction,factor,"


def is_unlimited(text: str) -> bool:
    """Whether a cell says that demand has no limit."""
    return bool(_UNLIMITED.fullmatch(text.strip()))


def _is_demand(text: str) -> bool:
    return is_number(text) or is_unlimited(text)


def _is_share(text: str) -> bool:
    return is_number(text) and ("%" in text or bool(re.fullmatch(r"0?[.,]\d+|[01]", text)))


FARE_COLUMNS: ColumnSpecs = {
    "class": ColumnSpec(
        names=(
            f"{CLASS_NAMES},classes,klasse,classe,clase",
            "name,fare name",
            "code,segment,label",
        ),
        hints="fare family,fare product,fare type,fare code,fare basis,fare bucket,rate code,"
        "rate plan,rate class,product name,product id,odf,market segment,ticket type",
    ),
    "fare": ColumnSpec(
        names=(
            "fares,price,prices,ticket price,fare price,average fare,avg fare,mean fare,"
            "fare amount,tariff,tarif,tarifa,preis,prix,precio,prezzo",
            "rate,adr,yield,revenue",
        ),
        hints=pair_names("fare,price,rate,revenue", "average,net,room,seat,ticket,passengers")
        + ",fare value",
        fits=is_number,
        cues="fare,price",
        unless="class code id number rank tax fee difference ratio",
    ),
    "demand": ColumnSpec(
        names=(
            "mean,means,mean demand,demand mean,expected demand,average demand,avg demand,"
            "demand forecast,forecast demand,mean forecast,forecast mean,mu,μ,demands,nachfrage",
            "forecast,average,avg,expected,requests",
        ),
        hints=pair_names(
            "demand", "forecast average,unconstrained,remaining,total,estimated,to come"
        )
        + ",forecast passengers,expected passengers,expected bookings,forecast bookings,lambda",
        fits=_is_demand,
        cues="demand",
        unless=f"{_DEVIATION_WORDS} standard variance var cv min max share year",
    ),
    # Three ways to say how much demand varies. The first that a table has is read.
    "demand_sd": ColumnSpec(
        names=(
            "sd,std,stdev,std dev,st dev,standard deviation,std deviation,deviation,deviations,"
            "sigma,sigmas,σ,demand std,demand stdev,demand std dev,demand standard deviation,"
            "demand sigma,demand deviation,sd demand,std demand,stdev demand,std dev demand,"
            "sd of demand,standard deviation of demand,forecast sd,forecast std",
            "spread",
        ),
        hints=pair_names("standard deviation,stdev,stddev,sd,sigma", "demand,forecast,")
        + ",ecart type,desviacion tipica,scarto tipo,streuung,forecast error,rmse",
        fits=is_number,
        cues=_DEVIATION_WORDS.replace(" ", ","),
        unless="fare price cancel show",
    ),
    "demand_variance": ColumnSpec(
        names=("variance,var",), hints="demand variance,demand var,varianza,varianz", fits=is_number
    ),
    "demand_cv": ColumnSpec(hints="cv,coefficient of variation", fits=is_number),
    "cancel_probability": ColumnSpec(
        names=(
            "cancellation probability,cancel prob,cancellation prob,cancel rate,cancellation rate",
        ),
        hints=pair_names("cancel", _RATE_WORDS) + ",stornoquote,taux annulation,tasa cancelacion",
        fits=_is_share,
    ),
    "cancel_fee": ColumnSpec(names=("cancellation fee,cancel penalty,cancellation penalty",)),
    "no_show_probability": ColumnSpec(
        names=("no show prob,no show rate", "no show,no shows"),
        hints=pair_names("no show,noshow", _RATE_WORDS),
        fits=_is_share,
    ),
    "show_probability": ColumnSpec(
        hints=pair_names("show,show up", _RATE_WORDS), fits=is_number, warn_if_unfit=True
    ),
    # The probability that a customer buys a higher class when this one is closed.
    "buy_up": ColumnSpec(
        hints=pair_names("buy up,sell up,upsell,trade up", _RATE_WORDS) + ",p up",
        fits=is_number,
        warn_if_unfit=True,
    ),
    "capacity": ColumnSpec(
        hints=pair_names(
            "capacity,seats", ",cabin,aircraft,flight,leg,total,physical,available,seat"
        )
        + ",rooms,rooms available,total rooms,room capacity,seats left,remaining capacity",
        fits=is_number,
        warn_if_unfit=True,
    ),
    # The legs that a network's product takes.
    "legs": ColumnSpec(
        hints="legs used,flight legs,flights,segments,resources,itinerary,path,routing"
    ),
    # The rest tell apart the departures or cabins of one sheet.
    "flight": ColumnSpec(hints="flight number,flight id,flight code,train,train number,sailing"),
    "date": ColumnSpec(
        hints=pair_names("departure,flight,travel,stay,arrival,check in", "date,day,")
        + ",night,day"
    ),
    "time": ColumnSpec(hints="departure time,flight time"),
    "cabin": ColumnSpec(
        hints="cabin class,cabin code,cabin name,cabin type,room type,room category"
    ),
}
