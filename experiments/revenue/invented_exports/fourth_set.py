"""Twenty more invented booking exports: fifteen of lodging and five of transport."""

from collections.abc import Callable
from pathlib import Path

from . import cells, files, ledger
from .cells import any_of, category, channel, part, shown, status, text
from .ledger import Truth


def expedia_en(folder: Path) -> Truth:
    """Expedia Partner Central list: a row for each room, and booking times in Pacific time."""
    bookings = ledger.stays(401, 22, 148, cancels=0.22, groups=0.04)
    columns: files.Columns = {
        "Guest": "guest",
        "Reservation ID": text("21{b.number}{b.line:02}"),
        "Confirmation #": lambda b: f"{b.code}-{b.line}" if b.luck % 12 else None,
        "Check-in": "start",
        "Check-out": "end",
        "Room": category("Standard Room, 1 Queen Bed|Deluxe Room, 2 Queen Beds|Suite, 1 King Bed"),
        "Payment type": any_of("Expedia Collect|Expedia Collect|Hotel Collect"),
        "Booking amount": cells.unless_cancelled("total"),
        "Booked": cells.zoned("booked", "America/Los_Angeles", utc=False),
        "Status": status("booked", "cancelled", "noShow"),
    }
    lines = files.table(ledger.per_room(bookings), columns)
    path = files.write_csv(folder / "reservationsList.csv", lines, clock="T%H:%M:%S%z")
    return ledger.truth(path, bookings)


def rms_en(folder: Path) -> Truth:
    """RMS reservation list of a holiday park: areas, tariffs and amounts with a dollar sign."""
    bookings = ledger.stays(402, 54, 165, nights=3.1, lead=38, groups=0.03, digits=0)
    columns: files.Columns = {
        "Res No": text("{b.number}{b.line}"),
        "Status": status(
            "Confirmed|Confirmed|Confirmed|Unconfirmed",
            "Cancelled",
            "No Show",
            "Departed",
            "Arrived",
        ),
        "Surname": "guest",
        "Given": text("A"),
        "Arrive": "check_in",
        "Depart": "check_out",
        "Nights": "nights",
        "Category": category("Garden Cabin|Family Cabin|Riverfront Villa"),
        "Area": shown("door", "Cabin {}"),
        "Adults": "adults",
        "Children": "children",
        "Infants": lambda b: int(b.luck % 23 == 0),
        "Tariff Type": any_of("Standard|Standard|Member 10%|Non Refundable"),
        "Total Tariff": shown("total", "${:,.2f}"),
        "Accomm Balance": shown("balance", "${:,.2f}"),
        "Bkg Source": channel("Booking.com|Online|Expedia|Phone"),
        "Date Made": "booked",
        "Made By": channel("Channel|Online|Channel|Reception"),
        "Date Cancelled": "cancelled_on",
        "Post Code": any_of("2000|3141|4217|2640|3550|"),
        "State": any_of("NSW|VIC|VIC|QLD|"),
    }
    lines = files.table(ledger.per_room(bookings), columns)
    path = files.write_csv(
        folder / "Reservation List.csv",
        lines,
        encoding="utf-8-sig",
        dates="%d %b %Y",
        clock=" %I:%M %p",
    )
    return ledger.truth(path, bookings)


def ezee_en(folder: Path) -> Truth:
    """eZee Absolute report: a title block, dates as text, sub-numbered rooms and a total."""
    bookings = ledger.stays(403, 20, 4200, nights=1.9, lead=12, groups=0.1, digits=0)
    groups = {b.number for b in bookings if b.count > 1}
    columns: files.Columns = {
        "Res. No": lambda b: f"{b.number}-{b.line}" if b.number in groups else str(b.number),
        "Booking Date": shown("booked", "{:%d/%m/%Y}"),
        "Guest Name": text("Mr. {b.guest}"),
        "Arrival": shown("check_in", "{:%d/%m/%Y %I:%M %p}"),
        "Departure": shown("check_out", "{:%d/%m/%Y %I:%M %p}"),
        "Room": category("Deluxe|Super Deluxe|Executive Suite"),
        "Room No": "door",
        "Rate Type": any_of("EP|CP|CP|MAP"),
        "Pax (A/C)": text("{b.adults}/{b.children}"),
        "Source": channel("MakeMyTrip|Direct|Agoda|Corporate"),
        "Voucher No": lambda b: f"NH7{b.luck:09}" if b.channel in (0, 2) else None,
        "Res. Type": text("Confirm Booking"),
        "Status": status("Active", "Cancelled|" * 9 + "Void", "No Show", "Checked Out", "Stayover"),
        "Total (Rs)": "total",
        "Deposit (Rs)": "paid",
        "Balance Due (Rs)": "balance",
        "User": channel("Channel Manager|frontdesk|Channel Manager|admin"),
    }
    lines = files.table(ledger.per_room(bookings), columns)
    sheet = [
        ["Hotel Lakeview Residency"],
        ["Reservation List"],
        ["Arrival From", "01/10/2024", "To", "15/04/2025", "Status", "All"],
        [],
        *files.with_totals(lines, "Grand Total", "Total (Rs)", "Deposit (Rs)", "Balance Due (Rs)"),
    ]
    path = files.write_xlsx(folder / "ReservationList.xlsx", {"Sheet1": sheet})
    return ledger.truth(path, bookings)


def hostaway_en(folder: Path) -> Truth:
    """Hostaway reservations: changed bookings stay live, and enquiries sit among cancellations."""
    bookings = ledger.stays(404, 26, 185, nights=3.8, lead=31, cancels=0.24, no_shows=0)
    state = status("new|new|new|modified", "cancelled|cancelled|cancelled|inquiry|declined|expired")
    columns: files.Columns = {
        "id": text("38{b.number}"),
        "listingMapId": lambda b: 214_000 + b.doors[0],
        "listingName": text("Old Town Loft {b.doors[0]}"),
        "channelName": channel("airbnbOfficial|bookingengine|bookingcom|homeaway"),
        "channelReservationId": text("HM{b.code}"),
        "guestName": "guest",
        "guestCountry": any_of("US|US|CA|GB||"),
        "numberOfGuests": "people",
        "adults": "adults",
        "children": "children",
        "pets": lambda b: 1 if b.luck % 19 == 0 else None,
        "arrivalDate": "start",
        "departureDate": "end",
        "checkInTime": text("16"),
        "checkOutTime": text("10"),
        "nights": "nights",
        "totalPrice": "total",
        "channelCommissionAmount": cells.commission(),
        "securityDepositFee": channel("|250||250"),
        "currency": text("USD"),
        "status": state,
        "paymentStatus": lambda b: "Paid" if b.paid else "Unknown",
        "reservationDate": "booked",
        "cancellationDate": lambda b: b.cancelled_on if state(b) == "cancelled" else None,
        "updatedOn": "modified",
    }
    lines = files.table(ledger.by_booking(bookings, newest=True), columns)
    path = files.write_csv(folder / "reservations_20250301.csv", lines, newline="\n")
    return ledger.truth(path, bookings)


def synxis_en(folder: Path) -> Truth:
    """SynXis report saved from its viewer: field names as headers, and an average daily rate."""
    bookings = ledger.stays(405, 64, 219, nights=2.1, no_shows=0, groups=0.05, flat=True)
    columns: files.Columns = {
        "Hotel_ID": text("41872"),
        "Hotel_Name": text("The Alder Hotel"),
        "Confirm_No": text("41872SE{b.number}"),
        "Rez_Status_Desc": status("Confirmed", "Cancelled"),
        "Guest_Name": text("{b.guest}, A"),
        "Book_Dt": "booked",
        "Arrival_Dt": "start",
        "Depart_Dt": "end",
        "Nights_Qty": "nights",
        "Room_Qty": "count",
        "Room_Nights": "units",
        "Adult_Qty": "adults",
        "Child_Qty": "children",
        "Room_Type_Code": category("A1K|B2Q|S1K"),
        "Rate_Type_Code": any_of("BAR|BAR|AAA|ADV14|NEG01"),
        "Avg_Daily_Rate": "rate",
        "Total_Revenue": "total",
        "Currency_Code": text("USD"),
        "Channel_Cd": channel("Channel Connect|Booking Engine|GDS|Voice"),
        "IATA_No": channel("96012345||05512340|"),
        "Cancel_No": lambda b: b.cancelled and f"41872CX{b.luck % 10**6:06}",
        "Cancel_Dt": "cancelled",
    }
    lines = files.table(ledger.by_booking(bookings), columns)
    path = files.write_csv(
        folder / "ReservationActivity.csv",
        lines,
        encoding="utf-8-sig",
        dates="%m/%d/%Y",
        clock=" %I:%M:%S %p",
        thousands=",",
    )
    return ledger.truth(path, bookings)


def apaleo_en(folder: Path) -> Truth:
    """Apaleo reservations from a data warehouse: flattened names and instants in UTC."""
    bookings = ledger.stays(406, 45, 112, cancels=0.19, groups=0.06)
    zone = "Europe/Berlin"
    columns: files.Columns = {
        "id": text("{b.code}KT-{b.line}"),
        "bookingId": text("{b.code}KT"),
        "status": status("Confirmed", "Canceled", "NoShow", "CheckedOut", "InHouse"),
        "property_code": text("LEJ"),
        "ratePlan_code": any_of("FLEX|FLEX|NONREF|CORP"),
        "unitGroup_name": category("Studio S|Studio M|Apartment L"),
        "unit_name": shown("door", "{}"),
        "totalGrossAmount_amount": "total",
        "totalGrossAmount_currency": text("EUR"),
        "arrival": cells.zoned("check_in", zone),
        "departure": cells.zoned("check_out", zone),
        "created": cells.zoned("booked", zone),
        "modified": cells.zoned("modified", zone),
        "cancellationTime": cells.zoned("cancelled", zone),
        "adults": "adults",
        "channelCode": channel("BookingCom|Ibe|Expedia|Direct"),
        "primaryGuest_lastName": "guest",
        "guaranteeType": any_of("CreditCard|Prepayment|PM6Hold"),
        "cancellationFee_fee_amount": "rate",
        "noShowFee_fee_amount": part(0.9),
        "balance_amount": lambda b: 0.0 - b.balance,
        "hasCityTax": lambda b: b.luck % 5 > 0,
    }
    lines = files.table(ledger.per_room(bookings), columns)
    return ledger.truth(files.write_parquet(folder / "reservations.parquet", lines), bookings)


def rezlynx_en(folder: Path) -> Truth:
    """Guestline Rezlynx room picks: arrival and nights with no departure, and joined words."""
    bookings = ledger.stays(407, 42, 94, nights=1.8, lead=19, groups=0.07, digits=0)
    columns: files.Columns = {
        "BookRef": text("BK{b.number}"),
        "RoomPickID": "line",
        "BookingStatus": status("PreArrival", "Cancelled", "NoShow", "CheckedOut", "Resident"),
        "Salutation": any_of("Mr|Mrs|Ms|Dr"),
        "Surname": "guest",
        "Company": lambda b: "Northern Civils Ltd" if b.channel == 3 else None,
        "DateArrive": "start",
        "Nights": "nights",
        "RoomTypeCode": category("DBL_STD|TWN_EXEC|FOURPOST"),
        "RoomID": "door",
        "PackageCode": any_of("BAR_RO|BAR_BB|BAR_BB|DBB"),
        "Adults": "adults",
        "Children": "children",
        "TotalCostGross": shown("total", "£{:,.2f}"),
        "DepositPaid": shown("paid", "£{:,.2f}"),
        "MarketSegment": channel("OTA|LEISURE|OTA|CORP"),
        "MediaSource": channel("BCOM|WEB|EXPEDIA|REPEAT"),
        "CreatedTimestamp": "booked",
        "CreatedBy": channel("ROOMLYNX|DBM|ROOMLYNX|RECEP1"),
    }
    lines = files.table(ledger.per_room(bookings), columns)
    path = files.write_csv(
        folder / "BookingsByArrival.csv", lines, encoding="cp1252", dates="%d/%m/%Y", clock=" %H:%M"
    )
    return ledger.truth(path, bookings)


def lincoln_ja(folder: Path) -> Truth:
    """TL-Lincoln booking search: Shift JIS, every field quoted, and the latest notice as status."""
    bookings = ledger.stays(
        408, 50, 13_800, nights=1.6, lead=28, cancels=0.2, no_shows=0, groups=0.08, digits=-2
    )
    columns: files.Columns = {
        "予約区分": status("予約|予約|予約|予約|予約|変更", "取消"),
        "販売先名": channel("楽天トラベル|自社予約|じゃらんnet|一休.com"),
        "予約番号": text("RY{b.number}"),
        "予約受付日": "booked_on",
        "予約受付時刻": shown("booked", "{:%H:%M}"),
        "チェックイン日": "start",
        "チェックイン時刻": any_of("15:00|16:00|18:00|21:00"),
        "チェックアウト日": "end",
        "泊数": "nights",
        "宿泊者氏名": "guest",
        "宿泊者氏名カナ": text("ｹﾞｽﾄ"),
        "部屋タイプ名": category("【禁煙】ダブル|【禁煙】ツイン|和洋室"),
        "室数": "count",
        "大人人数": "adults",
        "子供人数": "children",
        "プラン名": any_of("スタンダードプラン|【早割28】お得にステイ|ポイント10倍プラン"),
        "食事": any_of("食事なし|朝食付"),
        "合計宿泊料金(税込)": lambda b: round(b.total),
        "利用ポイント": any_of("0|0|0|500|1200"),
        "決済方法": any_of("現地決済|事前カード決済"),
        "取消日": "cancelled_on",
    }
    lines = files.table(ledger.by_booking(bookings), columns)
    path = files.write_csv(
        folder / "yoyaku_20250301.csv", lines, encoding="cp932", dates="%Y/%m/%d", quote_all=True
    )
    return ledger.truth(path, bookings)


def bnovo_ru(folder: Path) -> Truth:
    """Bnovo booking list: a row for each room, dates as text, and no-shows among cancellations."""
    bookings = ledger.stays(409, 28, 5200, lead=15, cancels=0.18, groups=0.05, digits=-1)
    columns: files.Columns = {
        "Код": lambda b: f"{b.code}{b.line}_{b.booked:%d%m%y}",
        "Источник": channel("Яндекс Путешествия|Модуль бронирования|Островок|Прямой"),
        "Статус": status("Новое|Проверено|Проверено", "Отменен", "Отменен", "Выехал", "Заселен"),
        "Дата брони": shown("booked", "{:%d.%m.%Y %H:%M}"),
        "Дата отмены": lambda b: (
            None if b.kept else f"{b.cancelled or b.start + ledger.DAY:%d.%m.%Y}"
        ),
        "Заезд": shown("start", "{:%d.%m.%Y} 14:00"),
        "Выезд": shown("end", "{:%d.%m.%Y} 12:00"),
        "Гость": "guest",
        "Категория": category("Стандарт|Комфорт|Полулюкс"),
        "Номер": "door",
        "Взрослые": "adults",
        "Дети": "children",
        "Тариф": any_of("Основной|Завтрак включен|Невозвратный"),
        "Баланс": lambda b: 0.0 - b.balance,
        "Итого": "total",
        "Комиссия": cells.commission(0.17),
        "Примечание": any_of("|||||поздний заезд|нужны отчетные документы"),
    }
    lines = files.table(ledger.by_booking(ledger.per_room(bookings), newest=True), columns)
    path = files.write_xlsx(folder / "bookings_01.03.2025.xlsx", {"Бронирования": lines})
    return ledger.truth(path, bookings)


def elektraweb_tr(folder: Path) -> Truth:
    """Elektraweb reservation grid: agencies, board types and a line of sums with no label."""
    bookings = ledger.stays(410, 32, 88, nights=3.6, lead=33, groups=0.04, flat=True)
    columns: files.Columns = {
        "Rez No": "number",
        "Durum": status("Rezervasyon", "İptal", "No Show", "Ayrıldı", "Konaklayan"),
        "Oda No": "door",
        "Acenta": channel("BOOKING|ONLINE|ETS TUR|MÜNFERİT"),
        "Misafir İsimleri": "guest",
        "Geliş": "start",
        "Ayrılış": "end",
        "Gece": "nights",
        "Oda Tipi": category("STD|DENİZ|AİLE"),
        "Oda Sayısı": "count",
        "Pansiyon": any_of("BB|BB|HB|RO"),
        "Yetişkin": "adults",
        "Çocuk": "children",
        "Uyruk": any_of("TUR|TUR|DEU|RUS|GBR"),
        "Ort. Oda Fiyatı": "rate",
        "Toplam Tutar": "total",
        "Döviz": text("EUR"),
        "Voucher No": lambda b: str(b.luck) if b.channel in (0, 2) else None,
        "Ödeyen": channel("Misafir|Misafir|Acenta|Misafir"),
        "Satış Tarihi": "booked_on",
        "İptal Tarihi": "cancelled",
    }
    lines = files.with_totals(files.table(bookings, columns), "", "Yetişkin", "Toplam Tutar")
    path = files.write_xlsx(folder / "Rezervasyon Listesi.xlsx", {"Sheet": lines})
    return ledger.truth(path, bookings)


def previo_cs(folder: Path) -> Truth:
    """Previo reservation list: Windows-1250, unpadded dates and prices in spaced crowns."""
    bookings = ledger.stays(411, 24, 2150, groups=0.07, digits=-1)

    def day(column: str) -> cells.Getter:
        return shown(column, "{0.day}. {0.month}. {0.year}")

    def crowns(column: str) -> cells.Getter:
        return lambda b: f"{getattr(b, column):,.0f} Kč".replace(",", "\N{NO-BREAK SPACE}")

    columns: files.Columns = {
        "Číslo rezervace": "number",
        "Vytvořeno": shown("booked", "{0.day}. {0.month}. {0.year} {0:%H:%M}"),
        "Termín od": day("start"),
        "Termín do": day("end"),
        "Nocí": "nights",
        "Osob": "people",
        "Objednavatel": "guest",
        "Firma": lambda b: "Stavmont s.r.o." if b.channel == 3 else None,
        "Pokoj": lambda b: b.doors[0],
        "Typ pokoje": category("Dvoulůžkový|Dvoulůžkový Superior|Apartmán"),
        "Stav": status("Potvrzeno", "Storno", "Nedojezd", "Odhlášeno", "Ubytováno"),
        "Partner": channel("Booking.com|Reservation+|Hotel.cz|"),
        "Strava": any_of("Snídaně|Snídaně|Polopenze|Bez stravy"),
        "Cena": crowns("total"),
        "Zaplaceno": crowns("paid"),
        "Zbývá uhradit": crowns("balance"),
        "Poznámka": any_of("|||||parkování; pes|dětská postýlka"),
    }
    lines = files.table(ledger.per_room(bookings), columns)
    path = files.write_csv(folder / "rezervace.csv", lines, sep=";", encoding="cp1250")
    return ledger.truth(path, bookings)


def casablanca_de(folder: Path) -> Truth:
    """Casablanca list of an Alpine hotel: UTF-16, weekdays in dates, and nights by person."""
    bookings = ledger.stays(412, 34, 198, nights=4.4, lead=58, no_shows=0, groups=0.08, digits=0)
    weekdays = ("Mo", "Di", "Mi", "Do", "Fr", "Sa", "So")
    columns: files.Columns = {
        "Res.-Nr.": "number",
        "Anrede": any_of("Herr|Frau|Familie"),
        "Gast": "guest",
        "Land": any_of("DE|DE|AT|NL|CH"),
        "Anreise": lambda b: f"{weekdays[b.start.weekday()]}, {b.start:%d.%m.%Y}",
        "Abreise": lambda b: f"{weekdays[b.end.weekday()]}, {b.end:%d.%m.%Y}",
        "Tage": "nights",
        "Anz. Zi.": "count",
        "Zimmer": lambda b: ", ".join(map(str, b.doors)) if b.kept else None,
        "Kategorie": category("DZ Enzian|DZ Bergblick|Suite Zirbe"),
        "Erw.": "adults",
        "Kinder": "children",
        "Nächtigungen": lambda b: b.people * b.nights,
        "Verpflegung": any_of("HP|HP|ÜF"),
        "Res.-Art": status("Fix", "Storniert"),
        "Logis": "total",
        "Ortstaxe": lambda b: 3.5 * b.adults * b.nights,
        "Anzahlung": part(0.3, "paid"),
        "Buchungsquelle": channel("Booking.com|Homepage|Feratel|Stammgast"),
        "Angelegt am": "booked_on",
        "Storniert am": "cancelled_on",
    }
    path = files.write_csv(
        folder / "Reservierungsliste.csv",
        files.table(bookings, columns),
        sep="\t",
        encoding="utf-16",
        dates="%d.%m.%Y",
        decimal=",",
        thousands=".",
    )
    return ledger.truth(path, bookings)


def avantio_es(folder: Path) -> Truth:
    """Avantio list of holiday flats: a title line, and payment stages as the state."""
    bookings = ledger.stays(413, 32, 96, nights=5, lead=41, cancels=0.17, no_shows=0)
    columns: files.Columns = {
        "Localizador": text("24{b.number}"),
        "Fecha alta": "booked_on",
        "Estado": status("Pagada|Confirmada|Confirmada", "Cancelada", past="Pagada", now="Pagada"),
        "Fecha entrada": "start",
        "Hora entrada": any_of("16:00|16:00|18:30|"),
        "Fecha salida": "end",
        "Noches": "nights",
        "Nombre alojamiento": text("Mirador del Puerto {b.doors[0]}"),
        "Localidad": text("Dénia"),
        "Habitaciones": lambda b: b.category + 1,
        "Cliente: Nombre": "guest",
        "Cliente: País": any_of("España|España|Francia|Países Bajos|Reino Unido"),
        "Adultos": "adults",
        "Niños": "children",
        "Alquiler con IVA": "total",
        "Fianza": lambda b: 150.0 + 50 * b.category,
        "Pagado": "paid",
        "Pendiente": "balance",
        "Portal / Agente": channel("Booking.com|Web propia|Airbnb|Oficina"),
        "Comisión portal": cells.commission(),
        "Fecha cancelación": "cancelled_on",
    }
    title = ["Listado de reservas del 01/10/2024 al 15/04/2025"]
    path = files.write_csv(
        folder / "listado_reservas.csv",
        [title, *files.table(bookings, columns)],
        sep=";",
        encoding="cp1252",
        dates="%d/%m/%Y",
        decimal=",",
    )
    return ledger.truth(path, bookings)


def bookingexperts_nl(folder: Path) -> Truth:
    """Booking Experts export of a holiday park: day-first dates with dashes, and euro signs."""
    bookings = ledger.stays(414, 58, 118, nights=3.9, lead=52, cancels=0.09, no_shows=0)

    def euros(column: str) -> cells.Getter:
        marks = str.maketrans(".,", ",.")
        return lambda b: f"€ {getattr(b, column):,.2f}".translate(marks)

    columns: files.Columns = {
        "Boekingsnummer": "number",
        "Status": status("Bevestigd", "Geannuleerd", past="Uitgecheckt", now="Ingecheckt"),
        "Aangemaakt op": "booked",
        "Aankomst": "start",
        "Vertrek": "end",
        "Aantal nachten": "nights",
        "Type": category("Boslodge 4p|Duinhuis 6p|Wellnessvilla 6p"),
        "Accommodatie": shown("door", "Huisje {}"),
        "Hoofdboeker": "guest",
        "Woonplaats": any_of("Utrecht|Zwolle|'s-Hertogenbosch|Münster|Gent"),
        "Volwassenen": "adults",
        "Kinderen": "children",
        "Huisdieren": any_of("0|0|0|1"),
        "Kanaal": channel("Booking.com|Website|Belvilla|Receptie"),
        "Huursom": euros("total"),
        "Borg": text("€ 100,00"),
        "Openstaand": euros("balance"),
        "Annuleringsverzekering": any_of("Nee|Nee|Nee|Ja"),
        "Geannuleerd op": "cancelled",
    }
    path = files.write_csv(
        folder / "reserveringen.csv",
        files.table(ledger.by_booking(bookings, newest=True), columns),
        sep=";",
        encoding="utf-8-sig",
        dates="%d-%m-%Y",
        clock=" %H:%M",
    )
    return ledger.truth(path, bookings)


def dedge_fr(folder: Path) -> Truth:
    """D-EDGE booking list: a purchase date, rooms counted on one row, and changed bookings."""
    bookings = ledger.stays(415, 20, 156, lead=29, cancels=0.23, no_shows=0.01, groups=0.06)
    columns: files.Columns = {
        "Etat": status("Validée|Validée|Validée|Validée|Modifiée", "Annulée", "Non présenté"),
        "Référence": "code",
        "Date d'achat": "booked",
        "Dernière modification": "modified",
        "Date d'annulation": "cancelled",
        "Hôtel": text("Hôtel des Tilleuls"),
        "Nom": "guest",
        "Pays": any_of("FR|FR|BE|US|IT"),
        "Date d'arrivée": "start",
        "Date de départ": "end",
        "Nuits": "nights",
        "Chambres": "count",
        "Adultes": "adults",
        "Enfants": "children",
        "Type de chambre": category("Classique|Supérieure|Suite Junior"),
        "Tarif": any_of("Flexible|Non remboursable|Petit-déjeuner inclus"),
        "Montant total": "total",
        "Montant payé en ligne": "paid",
        "Devise": text("EUR"),
        "Garantie": any_of("Carte bancaire|Carte virtuelle|Aucune"),
        "Origine": channel("Booking.com|Moteur de réservation|Expedia|GDS"),
        "Référence partenaire": lambda b: str(4 * 10**9 + b.luck) if b.channel != 1 else None,
    }
    lines = files.table(ledger.by_booking(bookings, newest=True), columns)
    path = files.write_xlsx(folder / "Export_reservations.xlsx", {"Réservations": lines})
    return ledger.truth(path, bookings)


def videcom_en(folder: Path) -> Truth:
    """Videcom sales by sector: a row for each passenger, airline dates and segment codes."""
    timetable = "GQ101,GCI,SOU,07:20|GQ102,SOU,GCI,09:50|GQ107,GCI,SOU,16:40"
    bookings = ledger.trips(416, timetable, 7, 72)
    columns: files.Columns = {
        "RLOC": "code",
        "Pax No": "line",
        "Passenger Name": lambda b: f"{b.guest}/A".upper(),
        "Pax Type": lambda b: "CH" if b.line > 2 else "AD",
        "Flight No": "service",
        "Flight Date": lambda b: f"{b.start:%d%b%y}".upper(),
        "Depart": "origin",
        "Arrive": "destination",
        "STD": shown("departs", "{:%H%M}"),
        "Class": category("V|M|Y"),
        "Seg Status": status("HK", "XX", "NS", "HK"),
        "E-Ticket": text("932 2{b.number}0{b.line}/01"),
        "Fare Basis": category("VSAVOW|MSTDOW|YFLXOW"),
        "Cur": text("GBP"),
        "Fare": "total",
        "Tax": lambda b: 13.0 if b.origin == "SOU" else 9.5,
        "Seat": "seat",
        "Booked Date": lambda b: f"{b.booked:%d%b%y}".upper(),
        "Office": channel("WEB|APP|GDS1A|GCIRES"),
        "FOP": any_of("CC|CC|CC|INV"),
    }
    lines = files.table(ledger.per_seat(bookings), columns)
    return ledger.truth(files.write_csv(folder / "PaxSalesBySector.csv", lines), bookings)


def crane_en(folder: Path) -> Truth:
    """Crane coupon extract from a data warehouse: days before departure and no date of sale."""
    bookings = ledger.trips(417, "412,NBO,MBA,08:10|413,MBA,NBO,17:35", 12, 64, lead=14)
    columns: files.Columns = {
        "PNR_NO": "code",
        "TICKET_NO": text("61724{b.number}0{b.line}"),
        "COUPON_NO": lambda b: 1,
        "COUPON_STATUS": status("OPEN", "REFUNDED|REFUNDED|VOID", "NOSHOW", "FLOWN"),
        "CARRIER_CODE": text("K7"),
        "FLT_NO": lambda b: int(b.service),
        "DEP_PORT": "origin",
        "ARR_PORT": "destination",
        "SCH_DEP_DT_LOCAL": "departs",
        "SCH_ARR_DT_LOCAL": "arrives",
        "DAYS_BEFORE_DEP": "lead",
        "CABIN": text("Y"),
        "RBD": category("T|K|Y"),
        "FARE_FAMILY": category("LIGHT|VALUE|FLEX"),
        "PAX_TYPE": lambda b: "CHLD" if b.line > 2 else "ADLT",
        "PAX_NAME": "guest",
        "FARE_AMOUNT": "total",
        "TAX_AMOUNT": lambda b: 6.0,
        "CURRENCY": text("USD"),
        "SALES_CHANNEL": channel("AGENT|ONLINE|GDS|CALLCENTER"),
        "BAG_ALLOWANCE_KG": lambda b: (0, 20, 30)[b.category],
        "ETL_LOAD_DT": lambda b: ledger.NOW,
    }
    lines = files.table(ledger.per_seat(bookings), columns)
    return ledger.truth(files.write_parquet(folder / "pax_coupon.parquet", lines), bookings)


def carus_en(folder: Path) -> Truth:
    """Carus ferry bookings by departure: parties on one row, with vehicles and lane metres."""
    timetable = "MV Fulmar,ARD,KIL,08:30|MV Fulmar,KIL,ARD,11:15|MV Petrel,ARD,KIL,15:45"
    bookings = ledger.trips(418, timetable, 3, 24, lead=16, no_shows=0.02)
    columns: files.Columns = {
        "Booking No": "number",
        "Booking Status": status("Confirmed", "Cancelled", "No-show", "Travelled"),
        "Customer": "guest",
        "Agent": channel("Direct Ferries|Internet|AFerry|Port Office"),
        "Route": text("{b.origin}-{b.destination}"),
        "Vessel": "service",
        "Sailing Date": "start",
        "Sailing Time": shown("departs", "{:%H:%M}"),
        "Product": category("Saver Single|Standard Single|Flexi Single"),
        "Pax": "count",
        "Vehicles": lambda b: int(b.luck % 5 < 2),
        "Vehicle Type": lambda b: "CAR" if b.luck % 5 < 2 else None,
        "Lane Metres": lambda b: 4.5 if b.luck % 5 < 2 else 0.0,
        "Booking Value": "total",
        "Amount Paid": "paid",
        "Currency": text("GBP"),
        "Created": "booked",
        "Last Changed": "modified",
    }
    sheet = [
        ["Bookings by Departure"],
        ["Printed 01/03/2025 23:59"],
        [],
        *files.table(bookings, columns),
    ]
    path = files.write_xlsx(folder / "BookingsByDeparture.xlsx", {"Report": sheet})
    return ledger.truth(path, bookings)


def ferry_el(folder: Path) -> Truth:
    """Greek ferry ticket list: Windows-1253, a row for each ticket, and half-day marks."""
    timetable = "ΓΑΛΗΝΗ,ΠΕΙΡΑΙΑΣ,ΣΥΡΟΣ,07:30|ΓΑΛΗΝΗ,ΣΥΡΟΣ,ΠΕΙΡΑΙΑΣ,16:00"
    bookings = ledger.trips(419, timetable, 11, 38, lead=9, no_shows=0, digits=1)
    columns: files.Columns = {
        "Αριθμός Εισιτηρίου": text("0{b.number}{b.line}"),
        "Κωδικός Κράτησης": "code",
        "Ημ/νία Έκδοσης": lambda b: (
            f"{b.booked:%d/%m/%Y %I:%M} {'πμ' if b.booked.hour < 12 else 'μμ'}"
        ),
        "Πλοίο": "service",
        "Από": "origin",
        "Προς": "destination",
        "Ημ/νία Αναχώρησης": "start",
        "Ώρα": shown("departs", "{:%H:%M}"),
        "Επιβάτης": "guest",
        "Εθνικότητα": any_of("GR|GR|GR|DE|FR"),
        "Τύπος": lambda b: "Παιδί" if b.line > 2 else "Ενήλικας",
        "Θέση": category("Οικονομική|Αεροπορικού τύπου|Διακεκριμένη"),
        "Ναύλος": "total",
        "ΦΠΑ": part(0.13 / 1.13),
        "Προμήθεια": cells.commission(0.08),
        "Πρακτορείο": channel("FERRYHOPPER|WEB|ΑΙΓΑΙΟ TRAVEL|ΕΚΔΟΤΗΡΙΟ"),
        "Κατάσταση": status("Εκδοθέν", "Ακυρωμένο", past="Επιβιβάστηκε"),
        "Ημ/νία Ακύρωσης": "cancelled_on",
    }
    path = files.write_csv(
        folder / "eisitiria.csv",
        files.table(ledger.per_seat(bookings), columns),
        sep=";",
        encoding="cp1253",
        dates="%d/%m/%Y",
        decimal=",",
    )
    return ledger.truth(path, bookings)


def hydrofoil_it(folder: Path) -> Truth:
    """Italian hydrofoil bookings: two-digit years, and adults and children with no sum."""
    timetable = "AL11,Milazzo,Lipari,07:00|AL14,Lipari,Milazzo,12:10|AL17,Milazzo,Lipari,17:20"
    bookings = ledger.trips(420, timetable, 8, 19, lead=8, no_shows=0.02)

    def children(b: ledger.Trip) -> int:
        return b.count - 2 if b.count > 2 and b.luck % 3 else 0

    columns: files.Columns = {
        "N. prenotazione": text("{b.booked:%Y}/{b.number}"),
        "Data prenotazione": "booked",
        "Intestatario": "guest",
        "Corsa": "service",
        "Tratta": text("{b.origin} - {b.destination}"),
        "Data partenza": "start",
        "Ora partenza": shown("departs", "{:%H.%M}"),
        "Mezzo": lambda b: ("Eolo", "Calipso")[b.start.day % 2],
        "Adulti": lambda b: b.count - children(b),
        "Bambini": children,
        "Bagagli": any_of("0|0|1|2"),
        "Tariffa": category("Promo|Ordinaria|Flessibile"),
        "Importo": "total",
        "di cui IVA": part(0.05 / 1.05),
        "Pagamento": any_of("Carta|Carta|Contanti|Bonifico"),
        "Punto vendita": channel("Agenzia|Sito web|Portale|Biglietteria"),
        "Stato": status("Emessa", "Annullata|Rimborsata", "Non imbarcato", "Imbarcato"),
    }
    path = files.write_csv(
        folder / "prenotazioni_corse.csv",
        files.table(bookings, columns),
        sep=";",
        encoding="latin-1",
        dates="%d/%m/%y",
        clock=" %H:%M",
        decimal=",",
    )
    return ledger.truth(path, bookings)


EXPORTS: dict[str, Callable[[Path], Truth]] = {
    "expedia-en": expedia_en,
    "rms-en": rms_en,
    "ezee-en": ezee_en,
    "hostaway-en": hostaway_en,
    "synxis-en": synxis_en,
    "apaleo-en": apaleo_en,
    "rezlynx-en": rezlynx_en,
    "lincoln-ja": lincoln_ja,
    "bnovo-ru": bnovo_ru,
    "elektraweb-tr": elektraweb_tr,
    "previo-cs": previo_cs,
    "casablanca-de": casablanca_de,
    "avantio-es": avantio_es,
    "bookingexperts-nl": bookingexperts_nl,
    "dedge-fr": dedge_fr,
    "videcom-en": videcom_en,
    "crane-en": crane_en,
    "carus-en": carus_en,
    "ferry-el": ferry_el,
    "hydrofoil-it": hydrofoil_it,
}
