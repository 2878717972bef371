"""What analysts call the columns of a fare table."""

import re

from smdp_jax.revenue.readers.tables.glossary import CLASS_NAMES
from smdp_jax.revenue.readers.tables.headers import Hints, Synonyms, phrases
from smdp_jax.revenue.readers.tables.number_columns import is_number

UNLIMITED = re.compile(
    r"\+?(?:inf(?:init[eoya]|ini)?\.?|∞)|unlimited|unbounded|no limit|endless|ample|plenty|lots"
    r"|(?:very )?large|unbegrenzt|unendlich|illimit(?:é|e|ée|at[oa])|ilimitad[oa]",
    re.IGNORECASE,
)
_SPREAD = "deviation sd stdev stddev sigma"
_RATE = "probability,rate,share,percent,percentage,fraction,factor,"


def _is_demand(text: str) -> bool:
    return is_number(text) or bool(UNLIMITED.fullmatch(text))


def _is_share(text: str) -> bool:
    return is_number(text) and ("%" in text or bool(re.fullmatch(r"0?[.,]\d+|[01]", text)))


SYNONYMS: Synonyms = {
    "class": (
        f"{CLASS_NAMES},classes,klasse,classe,clase",
        "name,fare name",
        "code,segment,label",
        Hints(
            "fare family,fare product,fare type,fare code,fare basis,fare bucket,rate code,"
            "rate plan,rate class,product name,product id,odf,market segment,ticket type"
        ),
    ),
    "fare": (
        "fares,price,prices,ticket price,fare price,average fare,avg fare,mean fare,fare amount,"
        "tariff,tarif,tarifa,preis,prix,precio,prezzo",
        "rate,adr,yield,revenue",
        Hints(
            phrases("fare,price,rate,revenue", "average,net,room,seat,ticket,passengers")
            + ",fare value",
            is_number,
            cues="fare,price",
            unless="class code id number rank tax fee difference ratio",
        ),
    ),
    "demand": (
        "mean,means,mean demand,demand mean,expected demand,average demand,avg demand,"
        "demand forecast,forecast demand,mean forecast,forecast mean,mu,μ,demands,nachfrage",
        "forecast,average,avg,expected,requests",
        Hints(
            phrases("demand", "forecast average,unconstrained,remaining,total,estimated,to come")
            + ",forecast passengers,expected passengers,expected bookings,forecast bookings,lambda",
            _is_demand,
            cues="demand",
            unless=f"{_SPREAD} standard variance var cv min max share year",
        ),
    ),
    "demand_sd": (
        "sd,std,stdev,std dev,st dev,standard deviation,std deviation,deviation,deviations,sigma,"
        "sigmas,σ,demand std,demand stdev,demand std dev,demand standard deviation,demand sigma,"
        "demand deviation,sd demand,std demand,stdev demand,std dev demand,sd of demand,"
        "standard deviation of demand,forecast sd,forecast std",
        "spread",
        Hints(
            phrases("standard deviation,stdev,stddev,sd,sigma", "demand,forecast,")
            + ",ecart type,desviacion tipica,scarto tipo,streuung,forecast error,rmse",
            is_number,
            cues=_SPREAD.replace(" ", ","),
            unless="fare price cancel show",
        ),
    ),
    "demand_variance": (
        "variance,var",
        Hints("demand variance,demand var,varianza,varianz", is_number),
    ),
    "demand_cv": (Hints("cv,coefficient of variation", is_number),),
    "cancel_probability": (
        "cancellation probability,cancel prob,cancellation prob,cancel rate,cancellation rate",
        Hints(
            phrases("cancel", _RATE) + ",stornoquote,taux annulation,tasa cancelacion", _is_share
        ),
    ),
    "cancel_fee": ("cancellation fee,cancel penalty,cancellation penalty",),
    "no_show_probability": (
        "no show prob,no show rate",
        "no show,no shows",
        Hints(phrases("no show,noshow", _RATE), _is_share),
    ),
    "show_probability": (Hints(phrases("show,show up", _RATE), is_number, matters=True),),
    "buy_up": (
        Hints(phrases("buy up,sell up,upsell,trade up", _RATE) + ",p up", is_number, matters=True),
    ),
    "capacity": (
        Hints(
            phrases("capacity,seats", ",cabin,aircraft,flight,leg,total,physical,available,seat")
            + ",rooms,rooms available,total rooms,room capacity,seats left,remaining capacity",
            is_number,
            matters=True,
        ),
    ),
    "legs": (Hints("legs used,flight legs,flights,segments,resources,itinerary,path,routing"),),
    "flight": (Hints("flight number,flight id,flight code,train,train number,sailing"),),
    "date": (
        Hints(phrases("departure,flight,travel,stay,arrival,check in", "date,day,") + ",night,day"),
    ),
    "time": (Hints("departure time,flight time"),),
    "cabin": (Hints("cabin class,cabin code,cabin name,cabin type,room type,room category"),),
}
