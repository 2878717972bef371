"""Twenty more invented booking exports: fourteen of lodging and six of transport."""

from collections.abc import Callable
from pathlib import Path

from . import cells, files, ledger
from .cells import any_of, category, channel, part, shown, status, text
from .ledger import Truth


def apaleo_en(folder: Path) -> Truth:
    """Apaleo reservations: a row for each unit, and ISO times with their offsets."""
    bookings = ledger.stays(201, 36, 114, groups=0.07)
    zone = "Europe/Berlin"
    columns: files.Columns = {
        "Reservation ID": text("{b.code}-{b.line}"),
        "Booking ID": "code",
        "Property": text("MUC"),
        "Status": status("Confirmed", "Canceled", "NoShow", "CheckedOut", "InHouse"),
        "Arrival": cells.zoned("check_in", zone, utc=False),
        "Departure": cells.zoned("check_out", zone, utc=False),
        "Created": cells.zoned("booked", zone, utc=False),
        "Modified": cells.zoned("modified", zone, utc=False),
        "Cancellation time": cells.zoned("cancelled", zone, utc=False),
        "Primary guest": "guest",
        "Adults": "adults",
        "Children": "children",
        "Unit group": category("DBL|SUP|APT"),
        "Unit": "door",
        "Rate plan": any_of("FLEX|NONREF|FLEXBB"),
        "Channel": channel("BookingCom|Ibe|Expedia|Direct"),
        "Guarantee type": any_of("CreditCard|Prepayment|PM6Hold"),
        "Total gross amount": "total",
        "Currency": text("EUR"),
        "Balance": lambda b: 0 - b.balance,
        "Cancellation fee": lambda b: b.prices[0] if b.cancelled and b.luck % 7 == 0 else 0.0,
    }
    lines = files.table(ledger.per_room(bookings), columns)
    path = files.write_csv(
        folder / "MUC-reservations.csv", lines, clock="T%H:%M:%S%z", newline="\n"
    )
    return ledger.truth(path, bookings)


def beds24_en(folder: Path) -> Truth:
    """Beds24 bookings: the last night instead of the departure, and dates with weekday names."""
    bookings = ledger.stays(202, 15, 72, nights=2.7, groups=0.05, no_shows=0)
    columns: files.Columns = {
        "Ref": text("61{b.number}"),
        "Property": text("Mill Lane Guesthouse"),
        "Room": category("Double|Twin|Family"),
        "Room Qty": "count",
        "Status": status("Confirmed|Confirmed|New", "Cancelled"),
        "First Night": "start",
        "Last Night": lambda b: b.days[-1],
        "Name": "guest",
        "Adult": "adults",
        "Child": "children",
        "Price": "total",
        "Deposit": part(0.25),
        "Tax": lambda b: 0.0,
        "Commission": cells.commission(),
        "Referer": channel("Booking.com|direct|Airbnb|iframe"),
        "Flag": any_of("|||Paid|Late arrival"),
        "Booking Time": "booked",
        "Modified": "modified",
    }
    lines = files.table(bookings, columns)
    path = files.write_csv(
        folder / "bookings.csv", lines, dates="%a %d %b %Y", clock=" %H:%M", quote_all=True
    )
    return ledger.truth(path, bookings)


def lodgify_en(folder: Path) -> Truth:
    """Lodgify bookings: joined-up headers, and declined as the word for cancelled."""
    bookings = ledger.stays(203, 26, 190, nights=5, lead=48, no_shows=0, digits=0)
    columns: files.Columns = {
        "Id": text("B12{b.number}"),
        "Type": text("Booking"),
        "Source": channel("AirbnbIntegration|OH|HomeAway|Manual"),
        "Name": "guest",
        "DateArrival": "start",
        "DateDeparture": "end",
        "Nights": "nights",
        "HouseName": text("Lakeside Cabin {b.doors[0]}"),
        "House_Id": text("540{b.doors[0]}"),
        "People": "people",
        "DateCreated": "booked",
        "TotalAmount": "total",
        "Currency": text("USD"),
        "Status": status("Booked", "Declined"),
        "AmountPaid": "paid",
        "BalanceDue": "balance",
        "DateCancelled": "cancelled",
        "CountryName": any_of("United States||Canada"),
        "Notes": any_of("|||||Two cars, one dog|Asked for a crib\nArrives late"),
    }
    lines = files.table(ledger.by_booking(bookings, newest=True), columns)
    path = files.write_csv(folder / "Bookings_export.csv", lines, encoding="utf-8-sig")
    return ledger.truth(path, bookings)


def expedia_en(folder: Path) -> Truth:
    """Expedia Partner Central list: a row for each room, and dates with month names."""
    bookings = ledger.stays(204, 18, 132, nights=2.1, cancels=0.24, groups=0.04)
    columns: files.Columns = {
        "Guest": "guest",
        "Reservation ID": text("23{b.number}0{b.line}"),
        "Confirmation #": "code",
        "Check-in": "start",
        "Check-out": "end",
        "Room": category("Standard Room, 1 Queen Bed|Deluxe Room, 1 King Bed|Suite, City View"),
        "Payment type": any_of("Expedia Collect|Hotel Collect"),
        "Booking amount": cells.unless_cancelled("total"),
        "Booked": "booked_on",
        "Status": status("Booked", "Cancelled", "No-show"),
        "Point of sale": channel("Expedia|Hotels.com|Orbitz|Travelocity"),
    }
    lines = files.table(ledger.per_room(bookings), columns)
    path = files.write_csv(folder / "reservationsList.csv", lines, dates="%b %d, %Y", thousands=",")
    return ledger.truth(path, bookings)


def siteminder_en(folder: Path) -> Truth:
    """SiteMinder reservation search: modified bookings are live, and prices name the currency."""
    bookings = ledger.stays(205, 34, 210, groups=0.06, cancels=0.2, no_shows=0)
    columns: files.Columns = {
        "Booking reference": text("SM-{b.code}"),
        "Guest names": "guest",
        "Check-in": "start",
        "Check-out": "end",
        "Channel": channel("Booking.com|Direct Booking|Expedia|Agoda"),
        "Affiliated Channel": channel("||Wotif|"),
        "Room": lambda b: f"{b.count} x {('Studio', 'One Bedroom', 'Two Bedroom')[b.category]}",
        "Number of rooms": "count",
        "Booking status": status("Booked|Booked|Booked|Modified", "Cancelled"),
        "Adults": "adults",
        "Children": "children",
        "Booked-on date": "booked",
        "Modified-on date": "modified",
        "Cancelled-on date": "cancelled",
        "Total price": shown("total", "NZD {:.2f}"),
    }
    lines = files.table(bookings, columns)
    path = files.write_csv(
        folder / "reservations_summary_report.csv", lines, dates="%d/%m/%Y", clock=" %I:%M %p"
    )
    return ledger.truth(path, bookings)


def ezee_en(folder: Path) -> Truth:
    """eZee Absolute workbook: a title block, dates as text, a row for each room, and totals."""
    bookings = ledger.stays(206, 15, 4200, nights=2.1, lead=13, groups=0.08, flat=True, digits=-1)
    columns: files.Columns = {
        "Res. No": text("{b.number}-{b.line}"),
        "Booking Date": shown("booked", "{:%d/%m/%Y}"),
        "Guest Name": "guest",
        "Arrival": shown("check_in", "{:%d/%m/%Y %I:%M %p}"),
        "Departure": shown("check_out", "{:%d/%m/%Y %I:%M %p}"),
        "Nights": "nights",
        "Pax (A/C)": text("{b.adults}/{b.children}"),
        "Room": "door",
        "Room Type": category("Deluxe|Super Deluxe|Suite"),
        "Rate Type": any_of("EP|CP|MAP"),
        "Business Source": channel("MakeMyTrip|Walk In|Agoda|Corporate"),
        "Status": status(
            "Confirmed Reservation",
            "Cancel|Cancel|Cancel|Void",
            "No Show",
            "Checked Out",
            "Stayover",
        ),
        "ADR": "rate",
        "Room Charges": "total",
        "Tax": part(0.12),
        "Balance Due": part(1.12, "balance"),
        "User": any_of("admin|frontdesk"),
    }
    title = [
        ["Hotel Lotus Court", None, None, "Reservation List"],
        ["Arrival From", "01/10/2024", "To", "15/04/2025"],
        [],
    ]
    lines = files.with_totals(
        files.table(ledger.per_room(bookings), columns),
        "Grand Total",
        "Nights",
        "Room Charges",
        "Tax",
    )
    path = files.write_xlsx(folder / "ReservationList.xlsx", {"Report": title + lines})
    return ledger.truth(path, bookings)


def clock_en(folder: Path) -> Truth:
    """Clock PMS room-night extract from a warehouse: a row for each night of each booking."""
    bookings = ledger.stays(207, 24, 92)
    state = status("expected", "canceled", "no_show", "checked_out", "checked_in")
    columns: files.Columns = {
        "booking_number": lambda n: n[0].number,
        "stay_date": lambda n: n[1],
        "arrival": lambda n: n[0].start,
        "departure": lambda n: n[0].end,
        "created_at": lambda n: n[0].booked,
        "canceled_at": lambda n: n[0].cancelled,
        "status": lambda n: state(n[0]),
        "room_type": lambda n: ("DBL", "TWN", "STE")[n[0].category],
        "room_number": lambda n: n[0].door,
        "guest_name": lambda n: n[0].guest,
        "adults": lambda n: n[0].adults,
        "children": lambda n: n[0].children,
        "marketing_channel": lambda n: ("OTA", "Direct", "Wholesale", "GDS")[n[0].channel],
        "night_price": lambda n: n[2],
        "currency": text("EUR"),
    }
    path = files.write_parquet(
        folder / "booking_nights.parquet", files.table(ledger.per_night(bookings), columns)
    )
    return ledger.truth(path, bookings)


def fidelio_de(folder: Path) -> Truth:
    """Fidelio Suite8 query in German: UTF-16 text with tabs, and only a nightly rate."""
    bookings = ledger.stays(208, 38, 128, groups=0.05, flat=True, digits=0)
    columns: files.Columns = {
        "Reservierungsnr.": "number",
        "Name": "guest",
        "Ankunft": "start",
        "Abreise": "end",
        "Nächte": "nights",
        "Zi.-Anzahl": "count",
        "Zi.-Typ": category("DZS|DZD|JS"),
        "Zi.-Nr.": "door",
        "Pers.": "people",
        "Ratencode": any_of("RACK|CORP|WEEK"),
        "Rate/Nacht": "rate",
        "Währung": text("EUR"),
        "Status": status("Erwartet", "Storno", "Nicht angereist", "Ausgecheckt", "Eingecheckt"),
        "Garantie": any_of("18 Uhr|Kreditkarte|Firma"),
        "Quelle": channel("Online|Telefon|Reisebüro|Walk-in"),
        "Erstellt am": "booked",
        "Geändert am": "modified",
        "Stornodatum": "cancelled_on",
    }
    lines = files.table(bookings, columns)
    path = files.write_csv(
        folder / "Reservierungen.txt",
        lines,
        sep="\t",
        encoding="utf-16",
        dates="%d.%m.%Y",
        decimal=",",
    )
    return ledger.truth(path, bookings)


def bookingcom_fr(folder: Path) -> Truth:
    """Booking.com extranet download in French: translated headers over untranslated statuses."""
    bookings = ledger.stays(209, 17, 91, cancels=0.3, groups=0.08)
    columns: files.Columns = {
        "Numéro de réservation": lambda b: 3_900_000_000 + b.number * 977,
        "Réservé par": "guest",
        "Nom du client": "guest",
        "Arrivée": shown("start", "{}"),
        "Départ": shown("end", "{}"),
        "Date de réservation": shown("booked", "{}"),
        "Statut": status(
            "ok", "cancelled_by_guest|cancelled_by_guest|cancelled_by_hotel", "no_show"
        ),
        "Hébergements": "count",
        "Personnes": "people",
        "Adultes": "adults",
        "Enfants": "children",
        "Tarif": shown("total", "{:g} EUR"),
        "% de commission": lambda b: 17,
        "Montant de la commission": cells.unless_cancelled(shown(part(0.17), "{:g} EUR"), None),
        "Motif du voyage": any_of("Loisirs|Affaires|"),
        "Type d'hébergement": category("Chambre Double|Chambre Triple|Suite"),
        "Durée (nuits)": "nights",
        "Date d'annulation": shown("cancelled", "{}"),
    }
    lines = files.table(bookings, columns)
    path = files.write_xlsx(folder / "Arrivée du 2024-10-01 au 2025-04-15.xlsx", {"Feuil1": lines})
    return ledger.truth(path, bookings)


def roomraccoon_nl(folder: Path) -> Truth:
    """RoomRaccoon list in Dutch: a separator hint for Excel, and euro signs in the amounts."""
    bookings = ledger.stays(210, 21, 119, nights=2, groups=0.05)
    columns: files.Columns = {
        "Reserveringsnummer": "number",
        "Gast": "guest",
        "Aankomst": "start",
        "Vertrek": "end",
        "Nachten": "nights",
        "Kamer": "door",
        "Kamertype": category("Comfort|Deluxe|Suite"),
        "Volwassenen": "adults",
        "Kinderen": "children",
        "Kanaal": channel("Booking.com|Boekingsmodule|Expedia|Handmatig"),
        "Status": status("Bevestigd", "Geannuleerd", "No-show", "Uitgecheckt", "Ingecheckt"),
        "Logies": lambda b: f"€ {b.total:.2f}".replace(".", ","),
        "Toeristenbelasting": lambda b: f"€ {3 * b.people * b.nights},00",
        "Openstaand": lambda b: f"€ {b.balance:.2f}".replace(".", ","),
        "Aangemaakt op": "booked",
    }
    lines = [["sep=", ""], *files.table(ledger.per_room(bookings), columns)]
    path = files.write_csv(
        folder / "reserveringen.csv",
        lines,
        sep=";",
        encoding="cp1252",
        dates="%d-%m-%Y",
        clock=" %H:%M",
    )
    return ledger.truth(path, bookings)


def temairazu_ja(folder: Path) -> Truth:
    """A Japanese channel manager's list: Shift JIS, whole yen and year-first dates."""
    bookings = ledger.stays(211, 26, 14000, nights=1.6, lead=30, groups=0.07, no_shows=0, digits=-2)
    columns: files.Columns = {
        "予約番号": text("TL{b.number}"),
        "予約区分": status("予約|予約|予約|変更", "キャンセル"),
        "予約サイト": channel("楽天トラベル|自社サイト|じゃらん|一休"),
        "予約日時": "booked",
        "チェックイン日": "start",
        "チェックアウト日": "end",
        "泊数": "nights",
        "室数": "count",
        "部屋タイプ": category("ダブル|ツイン|和洋室"),
        "プラン名": any_of("素泊まり|朝食付き|早割"),
        "宿泊者名": "guest",
        "大人人数": "adults",
        "子供人数": "children",
        "合計料金": lambda b: round(b.total),
        "利用ポイント": any_of("0|0|0|500|1000"),
        "決済方法": any_of("現地決済|事前カード決済"),
        "キャンセル日": "cancelled_on",
    }
    lines = files.table(ledger.by_booking(bookings), columns)
    path = files.write_csv(
        folder / "yoyaku_20250301.csv",
        lines,
        encoding="cp932",
        dates="%Y/%m/%d",
        clock=" %H:%M",
        quote_all=True,
    )
    return ledger.truth(path, bookings)


def elektraweb_tr(folder: Path) -> Truth:
    """Elektraweb grid saved as a workbook in Turkish: daily and total prices, and a totals row."""
    bookings = ledger.stays(212, 23, 3100, nights=3.2, groups=0.04, flat=True, digits=-1)
    columns: files.Columns = {
        "Rez. No": "number",
        "Oda No": "door",
        "Acente": channel("BOOKING|MÜNFERİT|ETS|WEB"),
        "Misafir Adı": "guest",
        "Giriş Tarihi": "start",
        "Çıkış Tarihi": "end",
        "Geceleme": "nights",
        "Oda Sayısı": "count",
        "Oda Tipi": category("STD|DLX|SUIT"),
        "Pansiyon": any_of("BB|HB|RO"),
        "Yetişkin": "adults",
        "Çocuk": "children",
        "Uyruk": any_of("TUR|TUR|DEU|GBR"),
        "Günlük Fiyat": "rate",
        "Toplam Tutar": "total",
        "Döviz": text("TRY"),
        "Durum": status("Rezervasyon", "İptal", "Gelmedi", "Çıkış Yaptı", "Konaklayan"),
        "Kayıt Tarihi": "booked",
        "İptal Tarihi": "cancelled",
    }
    lines = files.with_totals(
        files.table(bookings, columns), "Toplam", "Oda Sayısı", "Toplam Tutar"
    )
    path = files.write_xlsx(folder / "Rezervasyon Listesi.xlsx", {"Sayfa1": lines})
    return ledger.truth(path, bookings)


def travelline_ru(folder: Path) -> Truth:
    """TravelLine bookings in Russian: a Windows code page and times on the stay dates."""
    bookings = ledger.stays(213, 30, 5200, lead=16, groups=0.05, digits=-1)
    columns: files.Columns = {
        "№ брони": text("{b.start:%Y%m%d}-7301-{b.number}"),
        "Дата бронирования": "booked",
        "Статус": status("Подтверждена", "Отменена", "Незаезд", "Выехал", "Проживает"),
        "Гость": "guest",
        "Заезд": "check_in",
        "Выезд": "check_out",
        "Ночей": "nights",
        "Категория номера": category("Стандарт|Комфорт|Люкс"),
        "Кол-во номеров": "count",
        "Кол-во гостей": "people",
        "Тариф": any_of("Базовый|С завтраком|Невозвратный"),
        "Источник": channel("Островок|Официальный сайт|Яндекс Путешествия|Стойка"),
        "Стоимость, руб.": "total",
        "Оплачено, руб.": "paid",
        "Комиссия, руб.": cells.commission(),
        "Дата отмены": "cancelled",
    }
    lines = files.table(bookings, columns)
    path = files.write_csv(
        folder / "bronirovaniya.csv",
        lines,
        sep=";",
        encoding="cp1251",
        dates="%d.%m.%Y",
        clock=" %H:%M",
        decimal=",",
        thousands=" ",
    )
    return ledger.truth(path, bookings)


def zeus_es(folder: Path) -> Truth:
    """A Latin American hotel's pace report in Spanish: a lead time and nights instead of dates."""
    bookings = ledger.stays(214, 32, 1450, groups=0.05, flat=True, digits=0)
    columns: files.Columns = {
        "Folio": "number",
        "Huésped": "guest",
        "Fecha de llegada": "start",
        "Noches": "nights",
        "Días de anticipación": "lead",
        "Cuartos": "count",
        "Tipo hab.": category("SENC|DOBL|JRST"),
        "Adultos": "adults",
        "Menores": "children",
        "Segmento": channel("OTA|Directo|Mayorista|Convenio"),
        "Estatus": status("Confirmada|Garantizada", "Cancelada", "No show", "Salida", "En casa"),
        "Tarifa promedio": "rate",
        "Ingreso hospedaje": "total",
        "IVA": part(0.16),
        "Moneda": text("MXN"),
        "Fecha de cancelación": "cancelled_on",
        "Capturó": any_of("RECEP1|RESERV|INTERFAZ"),
    }
    title = [
        ["HOTEL REAL DEL VALLE"],
        ["Reservaciones por llegada del 01/10/2024 al 15/04/2025"],
        [],
    ]
    path = files.write_csv(
        folder / "reservaciones.csv",
        title + files.table(bookings, columns),
        encoding="cp1252",
        dates="%d/%m/%Y",
        thousands=",",
    )
    return ledger.truth(path, bookings)


def sabre_en(folder: Path) -> Truth:
    """Sabre PNR segment extract: bar-delimited, with segment status codes and a party size."""
    bookings = ledger.trips(
        215, "0118,YHZ,YYT,06:45|0119,YYT,YHZ,11:20|0342,YHZ,YOW,17:05", 4.5, 164, no_shows=0
    )
    columns: files.Columns = {
        "PNRLocatorID": "code",
        "PNRCreateDate": "booked_on",
        "PNRCreateTime": shown("booked", "{:%H:%M:%S}"),
        "NameLast": "guest",
        "NumberInParty": "count",
        "SegmentNbr": text("1"),
        "MarketingAirlineCode": text("ZV"),
        "MarketingFlightNbr": "service",
        "ServiceStartCity": "origin",
        "ServiceEndCity": "destination",
        "ServiceStartDate": "start",
        "ServiceStartTime": shown("departs", "{:%H:%M:%S}"),
        "ServiceEndDate": lambda b: b.arrives.date(),
        "ClassOfService": category("L|H|Y"),
        "SegmentStatusCode": status("HK", "XX|XX|HX"),
        "TotalBaseFareAmt": "total",
        "TotalTaxAmt": part(0.15),
        "CurrencyCode": text("CAD"),
        "CreateSource": channel("WEB|RES|GDS|ATO"),
        "LastUpdateDate": lambda b: b.modified.date(),
    }
    lines = files.table(ledger.by_booking(bookings), columns)
    path = files.write_csv(folder / "ResFlight_20250301.txt", lines, sep="|", newline="\n")
    return ledger.truth(path, bookings)


def videcom_en(folder: Path) -> Truth:
    """Videcom passenger sales of a regional airline: a title block and a row for each passenger."""
    bookings = ledger.trips(216, "ZL601,ABZ,KOI,08:20|ZL602,KOI,ABZ,15:55", 4, 79, digits=0)
    columns: files.Columns = {
        "RLOC": "code",
        "Pax No": "line",
        "Passenger": "guest",
        "Flight": "service",
        "Flight Date": "start",
        "Sector": text("{b.origin}{b.destination}"),
        "Class": category("S|B|Y"),
        "Seat": "seat",
        "E-Ticket": text("998 23{b.number}0{b.line}"),
        "Date Booked": "booked_on",
        "Coupon Status": status("Open", "Refunded|Refunded|Void", "No Show", "Flown"),
        "Fare": "total",
        "Tax": lambda b: 18.5,
        "Cur": text("GBP"),
        "Sales Office": channel("WEB|RES|AGT|APT"),
        "Payment": any_of("Card|Card|Invoice"),
    }
    title = [["Passenger Sales by Flight Date"], ["From 01-Oct-2024 to 15-Apr-2025"], []]
    lines = title + files.table(ledger.per_seat(bookings), columns)
    path = files.write_csv(folder / "PaxSales.csv", lines, dates="%d-%b-%Y")
    return ledger.truth(path, bookings)


def ferry_en(folder: Path) -> Truth:
    """An island ferry's bookings: passengers counted by age and in total, beside a vehicle."""
    bookings = ledger.trips(
        217,
        "Isle Runner,Northport,Skerry,09:30|Isle Runner,Skerry,Northport,17:00",
        3.5,
        24,
        lead=15,
    )
    columns: files.Columns = {
        "Booking Ref": text("F{b.number}"),
        "Date Made": "booked",
        "Lead Passenger": "guest",
        "Route": text("{b.origin} to {b.destination}"),
        "Vessel": "service",
        "Sailing Date": "start",
        "Sailing Time": lambda b: b.departs.time(),
        "Ticket Type": category("Saver|Standard|Flexi"),
        "Adults": lambda b: min(b.count, 2),
        "Children": lambda b: max(b.count - 2, 0),
        "Total Pax": "count",
        "Vehicle": any_of("None|None|Car|Bicycle"),
        "Booking Status": status(
            "Confirmed|Confirmed|Amended", "Cancelled", "Did Not Travel", "Travelled"
        ),
        "Booking Value": "total",
        "Amount Paid": "paid",
        "Sales Channel": channel("Online|Phone|Agent|Port"),
    }
    path = files.write_xlsx(
        folder / "Sailing bookings.xlsx", {"Bookings": files.table(bookings, columns)}
    )
    return ledger.truth(path, bookings)


def turnit_en(folder: Path) -> Truth:
    """A coach line's ticket feed: a row for each ticket, UTC instants and prices in cents."""
    bookings = ledger.trips(
        218, "L10-0800,Tallinn,Riga,08:00|L10-1530,Riga,Tallinn,15:30", 4.5, 19, lead=10, no_shows=0
    )
    zone = "Europe/Tallinn"
    columns: files.Columns = {
        "ticket_id": text("{b.number}{b.line:02}"),
        "order_id": "code",
        "purchased_at_utc": cells.zoned("booked", zone),
        "trip_code": "service",
        "origin_stop": "origin",
        "destination_stop": "destination",
        "departure_utc": cells.zoned("departs", zone),
        "arrival_utc": cells.zoned("arrives", zone),
        "passenger_name": "guest",
        "fare_class": category("standard|comfort|lounge"),
        "seat_no": "seat",
        "price_cents": lambda b: round(b.total * 100),
        "currency": text("EUR"),
        "sales_channel": channel("web|app|agent|office"),
        "is_cancelled": status("false", "true"),
        "cancelled_at_utc": cells.zoned("cancelled", zone),
    }
    lines = files.table(ledger.by_booking(ledger.per_seat(bookings)), columns)
    path = files.write_csv(folder / "tickets.csv", lines, clock="T%H:%M:%SZ", newline="\n")
    return ledger.truth(path, bookings)


def ferry_it(folder: Path) -> Truth:
    """A ferry line's bookings in Italian: a passenger count, port dues and a totals row."""
    bookings = ledger.trips(
        219, "NP01,Napoli,Palermo,20:15|PN02,Palermo,Napoli,20:45", 5.5, 54, lead=26
    )
    columns: files.Columns = {
        "Codice prenotazione": "code",
        "Data emissione": "booked_on",
        "Intestatario": "guest",
        "Corsa": "service",
        "Porto di partenza": "origin",
        "Porto di arrivo": "destination",
        "Data partenza": "start",
        "Ora partenza": shown("departs", "{:%H.%M}"),
        "Sistemazione": category("Ponte|Poltrona|Cabina"),
        "N. passeggeri": "count",
        "N. veicoli": lambda b: b.luck % 2,
        "Importo nolo": "total",
        "Diritti portuali": lambda b: 3.5 * b.count,
        "Stato": status("Emesso", "Annullato", "Non imbarcato", "Imbarcato"),
        "Agenzia": channel("WEB|Biglietteria|AG014|AG102"),
        "Data annullo": "cancelled_on",
    }
    lines = files.with_totals(
        files.table(bookings, columns), "TOTALE", "N. passeggeri", "Importo nolo"
    )
    path = files.write_csv(
        folder / "prenotazioni_corse.csv",
        lines,
        sep=";",
        encoding="cp1252",
        dates="%d/%m/%Y",
        decimal=",",
        thousands=".",
    )
    return ledger.truth(path, bookings)


def airline_pt(folder: Path) -> Truth:
    """A regional airline's reservations in Portuguese: a party size and a fare for each person."""
    bookings = ledger.trips(
        220, "ZP410,LIS,FNC,07:30|ZP411,FNC,LIS,12:10|ZP520,OPO,FNC,18:40", 3.5, 74
    )
    columns: files.Columns = {
        "Localizador": "code",
        "Data da reserva": "booked",
        "Titular": "guest",
        "Voo": "service",
        "Origem": "origin",
        "Destino": "destination",
        "Data do voo": "start",
        "Hora de partida": shown("departs", "{:%H:%M}"),
        "Família tarifária": category("Básica|Clássica|Flex"),
        "N.º de passageiros": "count",
        "Tarifa por passageiro": "rate",
        "Taxas por passageiro": lambda b: 21.35,
        "Moeda": text("EUR"),
        "Estado": status("Emitida", "Cancelada", "Não compareceu", "Voada"),
        "Canal": channel("Site|Agência|Aplicação|Balcão"),
        "Data de cancelamento": "cancelled",
    }
    lines = files.table(bookings, columns)
    path = files.write_csv(
        folder / "reservas_voos.csv",
        lines,
        sep=";",
        encoding="utf-8-sig",
        dates="%d-%m-%Y",
        clock=" %H:%M",
        decimal=",",
    )
    return ledger.truth(path, bookings)


EXPORTS: dict[str, Callable[[Path], Truth]] = {
    "apaleo-en": apaleo_en,
    "beds24-en": beds24_en,
    "lodgify-en": lodgify_en,
    "expedia-en": expedia_en,
    "siteminder-en": siteminder_en,
    "ezee-en": ezee_en,
    "clock-en": clock_en,
    "fidelio-de": fidelio_de,
    "bookingcom-fr": bookingcom_fr,
    "roomraccoon-nl": roomraccoon_nl,
    "temairazu-ja": temairazu_ja,
    "elektraweb-tr": elektraweb_tr,
    "travelline-ru": travelline_ru,
    "zeus-es": zeus_es,
    "sabre-en": sabre_en,
    "videcom-en": videcom_en,
    "ferry-en": ferry_en,
    "turnit-en": turnit_en,
    "ferry-it": ferry_it,
    "airline-pt": airline_pt,
}
