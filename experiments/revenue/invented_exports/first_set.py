"""Twenty invented booking exports: fifteen of lodging and five of transport."""

from collections.abc import Callable
from pathlib import Path

from . import cells, files, ledger
from .cells import any_of, category, channel, part, shown, status, text
from .ledger import Truth


def opera_en(folder: Path) -> Truth:
    """Opera delimited report: nightly rates, and sharers on rows of their own with no rooms."""
    bookings = ledger.stays(101, 48, 139, groups=0.04, flat=True, digits=0)
    columns: files.Columns = {
        "RESORT": text("HARBR"),
        "CONFIRMATION_NO": text("{b.number}{b.line}"),
        "FULL_NAME": "guest",
        "RESV_STATUS": status("RESERVED", "CANCELLED", "NO SHOW", "CHECKED OUT", "CHECKED IN"),
        "ARRIVAL": lambda b: f"{b.start:%d-%b-%y}".upper(),
        "DEPARTURE": lambda b: f"{b.end:%d-%b-%y}".upper(),
        "NIGHTS": "nights",
        "NO_OF_ROOMS": lambda b: b.count if b.line == 1 else 0,
        "ADULTS": "party",
        "CHILDREN": "children",
        "ROOM_CATEGORY_LABEL": category("STDK|DLXK|JSTE"),
        "ROOM_NO": "door",
        "RATE_CODE": any_of("BAR|BAR|CORP1|ADVP|BB"),
        "EFFECTIVE_RATE_AMOUNT": lambda b: b.rate if b.line == 1 else 0,
        "CURRENCY_CODE": text("GBP"),
        "MARKET_CODE": channel("OTA|TRN|COR|WHO"),
        "GUARANTEE_CODE": any_of("CC|CC|6PM|CO"),
        "INSERT_USER": channel("OXI|FO1|RES2|OXI"),
        "INSERT_DATE": lambda b: f"{b.booked:%d-%b-%y}".upper(),
        "CANCELLATION_DATE": lambda b: b.cancelled and f"{b.cancelled:%d-%b-%y}".upper(),
    }
    lines = files.table(ledger.per_guest(bookings, 0.06), columns)
    path = files.write_csv(folder / "res_detail_4471902.txt", lines, sep="\t")
    return ledger.truth(path, bookings)


def mews_en(folder: Path) -> Truth:
    """Mews reservation report: a sheet of parameters first, and a totals row."""
    bookings = ledger.stays(102, 16, 118)
    columns: files.Columns = {
        "Number": "number",
        "Group name": text("{b.guest}-{b.start.day}-{b.start.month}"),
        "Last name": "guest",
        "Customer nationality": any_of("Germany|France|Netherlands||Spain"),
        "Status": status("Confirmed", "Canceled", "Canceled", "Checked out", "Checked in"),
        "Created": "booked",
        "Canceled": lambda b: b.check_in + ledger.DAY / 2 if b.no_show else b.cancelled,
        "Arrival": "check_in",
        "Departure": "check_out",
        "Count (nights)": "nights",
        "Person count": "people",
        "Requested category": category("Cosy Double|Deluxe Double|Loft Suite"),
        "Space number": "door",
        "Origin": channel("Channel manager|Booking engine|Channel manager|Operations"),
        "Rate": any_of("Fully flexible|Non-refundable|Flexible with breakfast"),
        "Travel agency": channel("Booking.com||Expedia|"),
        "Average rate (nightly)": "rate",
        "Total amount": "total",
        "Currency": text("EUR"),
        "Balance including companions": "balance",
        "Cancellation reason": lambda b: "No show" if b.no_show else b.cancelled and "Other",
    }
    lines = files.with_totals(
        files.table(bookings, columns), "Total", "Count (nights)", "Total amount"
    )
    parameters: files.Table = [
        ["Reservation report"],
        ["Enterprise", "Canal House"],
        ["Filter", "Arrival"],
        ["Start", ledger.SEASON[0]],
        ["End", ledger.SEASON[-1]],
        ["Created", ledger.NOW],
    ]
    path = files.write_xlsx(
        folder / "Reservation report.xlsx", {"Parameters": parameters, "Reservations": lines}
    )
    return ledger.truth(path, bookings)


def cloudbeds_en(folder: Path) -> Truth:
    """Cloudbeds reservation list: the rooms of one booking are listed in a single cell."""
    bookings = ledger.stays(103, 30, 96, groups=0.05)
    columns: files.Columns = {
        "Name": "guest",
        "Reservation Number": text("58{b.number}4127"),
        "Third Party Confirmation Number": lambda b: b.luck if b.channel in (0, 2) else None,
        "Adults": "adults",
        "Children": "children",
        "Room Number": lambda b: ", ".join(map(str, b.doors)) if b.kept else "N/A",
        "Accommodation Total": "total",
        "Amount Paid": part(1.12, "paid"),
        "Check in Date": "start",
        "Check out Date": "end",
        "Nights": "nights",
        "Room Type": lambda b: ", ".join([("Queen", "King", "Studio")[b.category]] * b.count),
        "Grand Total": part(1.12),
        "Deposit": lambda b: b.prices[0] if b.channel == 1 else 0.0,
        "Balance Due": part(1.12, "balance"),
        "Reservation Date": "booked_on",
        "Source": channel("Booking.com|Website/Booking Engine|Expedia|Phone"),
        "Meal Plan": any_of("||Breakfast"),
        "Status": status("Confirmed", "Cancelled", "No Show", "Checked Out", "In-House"),
        "Country": any_of("United States|United States|Canada|Mexico"),
        "Cancelation Date": "cancelled_on",
    }
    lines = files.table(ledger.by_booking(bookings, newest=True), columns)
    path = files.write_csv(
        folder / "reservations.csv", lines, dates="%m/%d/%Y", encoding="utf-8-sig"
    )
    return ledger.truth(path, bookings)


def choice_en(folder: Path) -> Truth:
    """Choice Advantage reservation activity report: one-letter statuses and nightly rates."""
    bookings = ledger.stays(104, 44, 84, nights=1.8, lead=11, flat=True)
    columns: files.Columns = {
        "Account": text("912{b.number}"),
        "Guest Name": "guest",
        "Arrive": text("{b.start.month}/{b.start.day}/{b.start:%y}"),
        "Depart": text("{b.end.month}/{b.end.day}/{b.end:%y}"),
        "Nights": "nights",
        "Status": status("R", "C", "N", "O", "I"),
        "Rate": "rate",
        "Rate Code": any_of("BAR|SCPM|S3A|LEXP|SGM"),
        "Type": category("NQQ|NK|SNK"),
        "Room": "door",
        "Source": channel("CRS|DIRECT|CRS|GDS"),
        "CRS Conf. No": lambda b: None if b.channel == 1 else b.luck // 10,
        "GTD": any_of("VI|MC|AX|DB"),
        "Reserve Date": text("{b.booked.month}/{b.booked.day}/{b.booked:%y}"),
        "User": channel("crs|desk1|crs|crs"),
        "Track Code": any_of("LEISURE|CORP|"),
        "Cancellation Date": shown("cancelled", "{0.month}/{0.day}/{0:%y}"),
    }
    lines = files.table(bookings, columns)
    path = files.write_csv(folder / "ReservationActivityReport.csv", lines, quote_all=True)
    return ledger.truth(path, bookings)


def airbnb_en(folder: Path) -> Truth:
    """Airbnb host reservations: earnings with a currency sign, and no date of cancellation."""
    bookings = ledger.stays(105, 22, 155, nights=4, lead=32, no_shows=0)
    columns: files.Columns = {
        "Confirmation code": text("HM{b.code}{b.party}K"),
        "Status": status(
            "Confirmed", "Canceled by guest", past="Past guest", now="Currently hosting"
        ),
        "Guest name": "guest",
        "Contact": text(""),
        "# of adults": "adults",
        "# of children": "children",
        "# of infants": any_of("0|0|0|0|0|1"),
        "Start date": shown("start", "{:%m/%d/%Y}"),
        "End date": shown("end", "{:%m/%d/%Y}"),
        "# of nights": "nights",
        "Booked": "booked_on",
        "Listing": text("Bright flat {b.doors[0]}, walk to downtown"),
        "Earnings": shown(cells.unless_cancelled("total"), "${:,.2f}"),
    }
    lines = files.table(reversed(bookings), columns)
    path = files.write_csv(folder / "reservations (1).csv", lines, quote_all=True, newline="\n")
    return ledger.truth(path, bookings)


def bookingcom_en(folder: Path) -> Truth:
    """Booking.com extranet download: dates as text, and the currency inside the price."""
    bookings = ledger.stays(106, 17, 104, cancels=0.28, groups=0.09)
    columns: files.Columns = {
        "Book number": lambda b: 4_100_000_000 + b.number * 613,
        "Booked by": "guest",
        "Guest name(s)": "guest",
        "Check-in": shown("start", "{}"),
        "Check-out": shown("end", "{}"),
        "Booked on": shown("booked", "{}"),
        "Status": status("ok", "cancelled_by_guest", "no_show"),
        "Rooms": "count",
        "People": "people",
        "Adults": "adults",
        "Children": "children",
        "Price": shown("total", "{:.2f} EUR"),
        "Commission %": lambda b: 15,
        "Commission amount": cells.unless_cancelled(shown(part(0.15), "{:.2f} EUR"), None),
        "Payment status": any_of("Paid online|"),
        "Booker country": any_of("gb|de|ie|fr|us"),
        "Travel purpose": any_of("Leisure|Leisure|Business"),
        "Device": any_of("Mobile|Computer"),
        "Unit type": category("Double Room|Superior Double Room|Family Room"),
        "Duration (nights)": "nights",
        "Cancellation date": shown("cancelled", "{}"),
    }
    lines = files.table(bookings, columns)
    path = files.write_xlsx(folder / "Check-in 2024-10-01 to 2025-04-15.xlsx", {"Sheet1": lines})
    return ledger.truth(path, bookings)


def littlehotelier_en(folder: Path) -> Truth:
    """Little Hotelier reservations of an Australian motel: day-first dates, whole-stay totals."""
    bookings = ledger.stays(107, 14, 165, nights=2, groups=0.04, no_shows=0, digits=0)
    columns: files.Columns = {
        "Status": status("Confirmed", "Cancelled", past="Checked out", now="Checked in"),
        "Guest": "guest",
        "Booking reference": text("LH{b.booked:%y%m%d}{b.number}"),
        "Invoice number": lambda b: b.number - 90_000 if b.paid else None,
        "Source": channel("Booking.com|Direct Booking|Expedia|Extranet"),
        "Occupants": text("{b.adults} / {b.children} / 0"),
        "Check in": "start",
        "Check out": "end",
        "Booked": "booked_on",
        "ETA": any_of("||14:00|17:30"),
        "LoS": "nights",
        "Room type": category("Queen Room|Twin Share|Family Unit"),
        "Number of rooms": "count",
        "Total": shown("total", "${:,.2f}"),
        "Payment total": shown("paid", "${:,.2f}"),
        "Payment outstanding": shown("balance", "${:,.2f}"),
        "Cancelled at": "cancelled_on",
    }
    lines = files.table(bookings, columns)
    path = files.write_csv(
        folder / "reservations-20250301.csv", lines, dates="%d-%m-%Y", newline="\n"
    )
    return ledger.truth(path, bookings)


def guesty_en(folder: Path) -> Truth:
    """Guesty reservations copied to a warehouse: dotted field names and UTC instants."""
    bookings = ledger.stays(108, 40, 112, nights=4.2, lead=35, no_shows=0)
    zone = "Europe/Madrid"
    columns: files.Columns = {
        "_id": text("66f{b.luck:013x}{b.number:08x}"),
        "confirmationCode": text("GY-{b.code}"),
        "status": status("confirmed", "canceled"),
        "source": channel("airbnb2|manual|Booking.com|VRBO"),
        "listing.nickname": text("Centro {b.doors[0]}"),
        "listing.timezone": text(zone),
        "guest.fullName": "guest",
        "guestsCount": "people",
        "checkIn": cells.zoned("check_in", zone),
        "checkOut": cells.zoned("check_out", zone),
        "nightsCount": "nights",
        "createdAt": cells.zoned("booked", zone),
        "canceledAt": cells.zoned("cancelled", zone),
        "lastUpdatedAt": cells.zoned("modified", zone),
        "money.currency": text("EUR"),
        "money.fareAccommodation": "total",
        "money.fareCleaning": lambda b: 45.0 + 15 * b.category,
        "money.hostServiceFee": cells.commission(),
        "money.balanceDue": "balance",
    }
    lines = files.table(ledger.by_booking(bookings), columns)
    path = files.write_parquet(folder / "guesty_reservations.parquet", lines)
    return ledger.truth(path, bookings)


def protel_de(folder: Path) -> Truth:
    """Protel reservation list in German: a title block, a totals row and grouped thousands."""
    bookings = ledger.stays(109, 42, 109, groups=0.06, flat=True, digits=0)
    columns: files.Columns = {
        "Res.-Nr.": "number",
        "Gastname": "guest",
        "Anreise": "start",
        "Abreise": "end",
        "Nächte": "nights",
        "Anz.": "count",
        "Kat.": category("DZ|DZK|SUI"),
        "Zimmer": "door",
        "Erw.": "adults",
        "Ki.": "children",
        "Res.-Status": status(
            "Definitiv|Garantiert", "Storniert", "No-Show", "Abgereist", "Im Haus"
        ),
        "Preistyp": any_of("BAR|FIRMA|SPAR"),
        "Preis": "rate",
        "Logis gesamt": "total",
        "Marktcode": channel("OTA|IND|FIR|GRP"),
        "Reserviert am": "booked_on",
        "Storniert am": "cancelled_on",
        "Benutzer": channel("IDS|REZ1|IDS|REZ2"),
    }
    title = [
        ["Hotel am Stadtpark"],
        ["Reservierungsliste"],
        ["Anreise von 01.10.2024 bis 15.04.2025"],
        [],
    ]
    lines = title + files.with_totals(
        files.table(bookings, columns), "Summe", "Nächte", "Anz.", "Logis gesamt"
    )
    path = files.write_csv(
        folder / "Reservierungsliste.csv",
        lines,
        sep=";",
        encoding="cp1252",
        dates="%d.%m.%Y",
        decimal=",",
        thousands=".",
    )
    return ledger.truth(path, bookings)


def smoobu_de(folder: Path) -> Truth:
    """Smoobu booking list in German: two-digit years and a flat named on each row."""
    bookings = ledger.stays(110, 20, 88, nights=4.5, lead=40, no_shows=0)
    columns: files.Columns = {
        "Position": "number",
        "Anreise": "start",
        "Abreise": "end",
        "Unterkunft": text("Ferienwohnung {b.doors[0]}"),
        "Gast": "guest",
        "Portal": channel("Booking.com|Direktbuchung|Airbnb|Webseite"),
        "Angelegt": "booked",
        "Erwachsene": "adults",
        "Kinder": "children",
        "Check-in": any_of("|15:00|16:00"),
        "Check-out": any_of("|10:00"),
        "Notizen": any_of("||||mit Hund|Kinderbett; späte Anreise"),
        "Preis": "total",
        "Provision enthalten": cells.commission(),
        "Bezahlt": lambda b: "Ja" if b.paid else "Nein",
        "Anzahlung": part(0.2),
        "Anzahl der Nächte": "nights",
        "Status": status("Gebucht", "Storniert"),
    }
    lines = files.table(bookings, columns)
    path = files.write_csv(
        folder / "Buchungsliste.csv",
        lines,
        sep=";",
        encoding="utf-8-sig",
        dates="%d.%m.%y",
        clock=" %H:%M",
        decimal=",",
    )
    return ledger.truth(path, bookings)


def misterbooking_fr(folder: Path) -> Truth:
    """Misterbooking list in French: a row for each room, and spaces between thousands."""
    bookings = ledger.stays(111, 28, 124, groups=0.08)
    columns: files.Columns = {
        "N° réservation": "number",
        "Date de création": "booked",
        "Client": "guest",
        "Date d'arrivée": "start",
        "Date de départ": "end",
        "Nuits": "nights",
        "Chambre": "door",
        "Catégorie": category("Classique|Supérieure|Suite"),
        "Adultes": "adults",
        "Enfants": "children",
        "Tarif": any_of("Flexible|Non remboursable|Soirée étape"),
        "Origine": channel("Booking.com|Site web|Expedia|Téléphone"),
        "État": status("Confirmée", "Annulée", "Non présenté", "Parti", "Présent"),
        "Hébergement TTC": "total",
        "Taxe de séjour": lambda b: 1.65 * b.adults * b.nights,
        "Encaissé": "paid",
        "Solde": "balance",
        "Date d'annulation": "cancelled_on",
    }
    lines = files.table(ledger.per_room(bookings), columns)
    path = files.write_csv(
        folder / "export_reservations.csv",
        lines,
        sep=";",
        encoding="cp1252",
        dates="%d/%m/%Y",
        clock=" %H:%M",
        decimal=",",
        thousands="\xa0",
    )
    return ledger.truth(path, bookings)


def avirato_es(folder: Path) -> Truth:
    """Avirato workbook in Spanish: a title block above typed cells."""
    bookings = ledger.stays(112, 18, 78, groups=0.05)
    columns: files.Columns = {
        "Localizador": "code",
        "Fecha reserva": "booked",
        "Cliente": "guest",
        "Entrada": "start",
        "Salida": "end",
        "Noches": "nights",
        "Nº hab.": "count",
        "Tipo de habitación": category("Doble|Doble superior|Junior suite"),
        "Régimen": any_of("SA|AD|AD|MP"),
        "Adultos": "adults",
        "Niños": "children",
        "Canal": channel("Booking.com|Motor web|Hotelbeds|Recepción"),
        "Estado": status("Confirmada", "Anulada", "No presentado", "Check-out", "Alojado"),
        "Importe total": "total",
        "Comisión": cells.commission(),
        "Pendiente": "balance",
        "Última modificación": "modified",
    }
    title = [["Hotel Plaza del Olmo"], ["Listado de reservas", None, "Emitido: 01/03/2025"], []]
    path = files.write_xlsx(
        folder / "Listado de reservas.xlsx", {"Reservas": title + files.table(bookings, columns)}
    )
    return ledger.truth(path, bookings)


def ericsoft_it(folder: Path) -> Truth:
    """Ericsoft list in Italian: a row for each guest, with the price on the first one only."""
    bookings = ledger.stays(113, 24, 98, nights=2.8, digits=0)
    columns: files.Columns = {
        "N. prenotazione": text("{b.number}/{b.booked:%y}"),
        "Data prenotazione": "booked_on",
        "Ospite": "guest",
        "Tipo ospite": lambda b: "Intestatario" if b.line == 1 else "Accompagnatore",
        "Nazione": any_of("Italia|Italia|Germania|Svizzera"),
        "Arrivo": "start",
        "Partenza": "end",
        "Notti": "nights",
        "Camera": "door",
        "Tipologia": category("Matrimoniale|Superior|Suite"),
        "Trattamento": any_of("BB|BB|HB|RO"),
        "Provenienza": channel("Booking.com|Diretta|Expedia|Agenzia"),
        "Stato": status("Confermata", "Annullata", "No show", "Partito", "In casa"),
        "Totale soggiorno": lambda b: b.total if b.line == 1 else None,
        "Caparra": lambda b: b.prices[0] if b.line == 1 and b.channel == 1 else None,
        "Data annullamento": "cancelled_on",
    }
    lines = files.table(ledger.per_guest(bookings), columns)
    path = files.write_csv(
        folder / "Elenco prenotazioni.csv",
        lines,
        sep=";",
        encoding="cp1252",
        dates="%d/%m/%Y",
        decimal=",",
    )
    return ledger.truth(path, bookings)


def hospedin_pt(folder: Path) -> Truth:
    """Hospedin list in Brazilian Portuguese: amounts as text in reais."""
    bookings = ledger.stays(114, 22, 340, nights=3, flat=True, digits=0)
    marks = str.maketrans(",.", ".,")
    columns: files.Columns = {
        "Código": text("HO:{b.number}"),
        "Hóspede": "guest",
        "UH": "door",
        "Tipo de UH": category("Standard|Luxo|Chalé"),
        "Check-in": "start",
        "Check-out": "end",
        "Diárias": "nights",
        "Adultos": "adults",
        "Crianças": "children",
        "Situação": status("Reservado", "Cancelado", "Não compareceu", "Finalizado", "Hospedado"),
        "Canal de venda": channel("Booking|WhatsApp|Decolar|Balcão"),
        "Valor da diária": lambda b: f"R$ {b.rate:,.2f}".translate(marks),
        "Valor total": lambda b: f"R$ {b.total:,.2f}".translate(marks),
        "Recebido": lambda b: f"R$ {b.paid:,.2f}".translate(marks),
        "Criada em": "booked",
    }
    lines = files.table(bookings, columns)
    path = files.write_csv(
        folder / "relatorio_reservas.csv", lines, sep=";", dates="%d/%m/%Y", clock=" %H:%M"
    )
    return ledger.truth(path, bookings)


def sirvoy_sv(folder: Path) -> Truth:
    """Sirvoy bookings in Swedish: yes-or-no flags instead of a status."""
    bookings = ledger.stays(115, 19, 1150, nights=2, groups=0.08, no_shows=0, digits=0)
    columns: files.Columns = {
        "Bokningsnr": "number",
        "Bokningsdatum": "booked",
        "Incheckning": "start",
        "Utcheckning": "end",
        "Gäst": "guest",
        "Företag": any_of("|||Företag 1|Företag 2"),
        "Antal nätter": "nights",
        "Antal rum": "count",
        "Antal gäster": "people",
        "Rumstyp": category("Dubbelrum|Familjerum|Svit"),
        "Bokningskälla": channel("Booking.com|Hemsida|Expedia|Reception"),
        "Totalt": "total",
        "Betalt": "paid",
        "Bekräftad": text("Ja"),
        "Incheckad": status("Nej", "Nej", past="Ja", now="Ja"),
        "Avbokad": status("Nej", "Ja"),
        "Språk": any_of("sv|sv|en|de"),
    }
    lines = files.table(ledger.by_booking(bookings), columns)
    path = files.write_csv(
        folder / "bokningar_2025-03-01.csv",
        lines,
        sep=";",
        encoding="utf-8-sig",
        clock=" %H:%M",
        decimal=",",
    )
    return ledger.truth(path, bookings)


def navitaire_en(folder: Path) -> Truth:
    """Navitaire passenger segment extract: a row for each passenger, booked in UTC."""
    bookings = ledger.trips(116, "412,LTN,FAO,07:10|413,FAO,LTN,13:25", 5, 58)
    zone = "Europe/London"
    columns: files.Columns = {
        "RecordLocator": "code",
        "BookingID": "number",
        "PassengerID": text("{b.number}{b.line}"),
        "PassengerName": "guest",
        "PaxType": lambda b: "CHD" if b.line > 2 else "ADT",
        "BookingUTC": cells.zoned("booked", zone),
        "BookingStatus": status("Confirmed", "Cancelled", "Closed", "Closed"),
        "CarrierCode": text("ZQ"),
        "FlightNumber": "service",
        "DepartureStation": "origin",
        "ArrivalStation": "destination",
        "DepartureDate": "start",
        "STD": "departs",
        "ClassOfService": category("T|M|Y"),
        "ProductClassCode": category("LT|RG|FX"),
        "LiftStatus": status("Default", "Default", "NoShow", "Boarded"),
        "UnitDesignator": "seat",
        "FareAmount": "total",
        "TaxAmount": lambda b: 13.0,
        "FeeAmount": any_of("0.00|0.00|9.00|32.00"),
        "CurrencyCode": text("GBP"),
        "ChannelType": channel("Web|Mobile|API|Direct"),
        "ModifiedUTC": cells.zoned("modified", zone),
    }
    lines = files.table(ledger.per_seat(bookings), columns)
    path = files.write_csv(folder / "PassengerSegments_20250301.csv", lines)
    return ledger.truth(path, bookings)


def radixx_en(folder: Path) -> Truth:
    """Radixx sales report: a row for each booking, with a passenger count and US clock times."""
    bookings = ledger.trips(117, "201,FLL,ELH,09:15|202,ELH,FLL,12:40|305,FLL,MHH,14:30", 4, 149)
    columns: files.Columns = {
        "Confirmation #": "code",
        "Book Date": "booked",
        "Contact Name": "guest",
        "Flight #": "service",
        "Flight Date": "start",
        "Dep Time": shown("departs", "{:%I:%M %p}"),
        "From": "origin",
        "To": "destination",
        "Fare Class": category("V|K|Y"),
        "Fare Basis": category("VSAVE|KVALU|YFLEX"),
        "Pax Count": "count",
        "Res Status": status("ACTIVE", "CANCELED", "NO SHOW", "FLOWN"),
        "Total Fare": "total",
        "Taxes": lambda b: 41.6 * b.count,
        "Currency": text("USD"),
        "Booking Agent": channel("WEB|CALLCTR|GDS|AIRPORT"),
        "Cancel Date": "cancelled",
    }
    lines = files.table(ledger.by_booking(bookings), columns)
    path = files.write_csv(folder / "BookedSales.csv", lines, dates="%m/%d/%Y", clock=" %I:%M %p")
    return ledger.truth(path, bookings)


def amadeus_fr(folder: Path) -> Truth:
    """Amadeus back-office list in French: a row for each ticket, with airline date codes."""
    bookings = ledger.trips(118, "ZX741,ORY,AJA,08:35|ZX742,AJA,ORY,17:50", 4, 92)
    columns: files.Columns = {
        "Dossier PNR": "code",
        "N° billet": text("999-24{b.number}0{b.line}"),
        "Passager": "guest",
        "Date de réservation": "booked_on",
        "Vol": "service",
        "Date du vol": lambda b: f"{b.start:%d%b%y}".upper(),
        "Heure": shown("departs", "{:%H%M}"),
        "Origine": "origin",
        "Destination": "destination",
        "Classe": category("Q|M|Y"),
        "Statut": status("Confirmé", "Annulé|Remboursé", "No-show", "Embarqué"),
        "Tarif HT": "total",
        "Taxes": lambda b: 27.43,
        "Devise": text("EUR"),
        "Point de vente": channel("Internet|Agence|Centre d'appels|Aéroport"),
        "Date d'annulation": "cancelled_on",
    }
    lines = files.table(ledger.per_seat(bookings), columns)
    path = files.write_csv(
        folder / "ventes_coupons.csv",
        lines,
        sep=";",
        encoding="latin-1",
        dates="%d/%m/%Y",
        decimal=",",
    )
    return ledger.truth(path, bookings)


def ferry_no(folder: Path) -> Truth:
    """A ferry line's workbook in Norwegian: passengers beside vehicles, and a totals row."""
    bookings = ledger.trips(
        119,
        "MS Havbris,Kristiansand,Hirtshals,08:00|MS Havbris,Hirtshals,Kristiansand,16:30",
        3.4,
        390,
        digits=0,
    )
    columns: files.Columns = {
        "Bestillingsnr": "number",
        "Bestilt dato": "booked_on",
        "Kunde": "guest",
        "Rute": text("{b.origin} - {b.destination}"),
        "Skip": "service",
        "Avgang": "departs",
        "Ankomst": "arrives",
        "Billettype": category("Lavpris|Standard|Fleksibel"),
        "Antall passasjerer": "count",
        "Antall kjøretøy": lambda b: b.luck % 2,
        "Status": status("Bekreftet", "Kansellert", "Ikke møtt", "Reist"),
        "Billettpris totalt (NOK)": "total",
        "Betalt (NOK)": "paid",
        "Salgskanal": channel("Nett|App|Agent|Terminal"),
        "Kansellert dato": "cancelled_on",
    }
    lines = files.with_totals(
        files.table(bookings, columns), "Sum", "Antall passasjerer", "Billettpris totalt (NOK)"
    )
    path = files.write_xlsx(folder / "Bestillinger.xlsx", {"Bestillinger": lines})
    return ledger.truth(path, bookings)


def coach_pl(folder: Path) -> Truth:
    """A coach line's ticket sales in Polish: a row for each ticket, and refunds as a status."""
    bookings = ledger.trips(
        120,
        "K101,Kraków,Wrocław,07:45|K102,Wrocław,Kraków,16:15",
        4.5,
        49,
        lead=9,
        no_shows=0,
        digits=0,
    )
    columns: files.Columns = {
        "Nr biletu": text("{b.number}-{b.line}"),
        "Nr zamówienia": "number",
        "Data zakupu": "booked",
        "Pasażer": "guest",
        "Kurs": "service",
        "Przystanek początkowy": "origin",
        "Przystanek końcowy": "destination",
        "Data odjazdu": "start",
        "Godzina odjazdu": shown("departs", "{:%H:%M}"),
        "Miejsce": "seat",
        "Taryfa": category("Promo|Normalna|Elastyczna"),
        "Cena brutto": "total",
        "VAT": part(0.08 / 1.08),
        "Status": status("Opłacony", "Zwrócony|Anulowany"),
        "Kanał sprzedaży": channel("Internet|Aplikacja|Kasa|Agent"),
        "Data zwrotu": "cancelled",
    }
    lines = files.table(ledger.by_booking(ledger.per_seat(bookings)), columns)
    path = files.write_csv(
        folder / "sprzedaz_biletow.csv",
        lines,
        sep=";",
        encoding="cp1250",
        dates="%d.%m.%Y",
        clock=" %H:%M",
        decimal=",",
    )
    return ledger.truth(path, bookings)


EXPORTS: dict[str, Callable[[Path], Truth]] = {
    "opera-en": opera_en,
    "mews-en": mews_en,
    "cloudbeds-en": cloudbeds_en,
    "choice-en": choice_en,
    "airbnb-en": airbnb_en,
    "bookingcom-en": bookingcom_en,
    "littlehotelier-en": littlehotelier_en,
    "guesty-en": guesty_en,
    "protel-de": protel_de,
    "smoobu-de": smoobu_de,
    "misterbooking-fr": misterbooking_fr,
    "avirato-es": avirato_es,
    "ericsoft-it": ericsoft_it,
    "hospedin-pt": hospedin_pt,
    "sirvoy-sv": sirvoy_sv,
    "navitaire-en": navitaire_en,
    "radixx-en": radixx_en,
    "amadeus-fr": amadeus_fr,
    "ferry-no": ferry_no,
    "coach-pl": coach_pl,
}
