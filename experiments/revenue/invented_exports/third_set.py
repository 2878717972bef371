"""A third twenty invented booking exports: fourteen of lodging and six of transport."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from itertools import groupby
from pathlib import Path

from . import cells, files, ledger
from .cells import any_of, category, channel, part, shown, status, text
from .ledger import Stay, Trip, Truth


def _way_back(out: Trip, timetable: str) -> Trip | None:
    """The return leg that two bookings in five hold, some days after the outward one."""
    if out.luck % 5 > 1:
        return None
    entries = (entry.split(",") for entry in timetable.split("|"))
    service, origin, destination, hour = next(e for e in entries if e[1] == out.destination)
    day = out.start + (1 + out.luck // 5 % 6) * ledger.DAY
    departs = datetime.fromisoformat(f"{day} {hour}")
    return replace(
        out,
        line=2,
        start=day,
        departs=departs,
        service=service,
        origin=origin,
        destination=destination,
        prices=(round(out.rate * 0.9, 2),),
    )


def lms_en(folder: Path) -> Truth:
    """A casino hotel's midrange query: short field names, padded text and dates as numbers."""
    bookings = ledger.stays(301, 60, 89, nights=2.2, lead=18, groups=0.03, flat=True, digits=0)
    columns: files.Columns = {
        "PROP": text("SR"),
        "RESNO": shown("number", "{:09}"),
        "GSTNAM": lambda b: b.guest.upper().ljust(20),
        "RSSTAT": status("RES ", "CXL ", "NS  ", "OUT ", "INH "),
        "ARRDT": "start",
        "DEPDT": "end",
        "NTS": "nights",
        "NRMS": "count",
        "ADLT": "adults",
        "CHLD": "children",
        "WING": any_of("TW|TW|GD"),
        "RMTYP": category("Q2  |K1  |PST "),
        "RMNO": lambda b: b.door or 0,
        "RTPLN": any_of("RACK  |AAA   |PLAYER|WEB10 "),
        "DLYRATE": "rate",
        "DEPAMT": lambda b: b.rate if b.luck % 3 else 0.0,
        "MKTSEG": channel("NET|FIT|WHL|CAS"),
        "BKDT": "booked_on",
        "BKTM": lambda b: int(f"{b.booked:%H%M%S}"),
        "CXLDT": lambda b: b.cancelled_on or 0,
        "CLERK": any_of("R01|R07|IFC"),
    }
    lines = files.table(ledger.by_booking(bookings), columns)
    path = files.write_csv(folder / "RESQRY01.CSV", lines, encoding="ascii", dates="%Y%m%d")
    return ledger.truth(path, bookings)


def diary_en(folder: Path) -> Truth:
    """An inn's hand-kept diary: a sheet for each month, loose wording and some typed-in dates."""
    bookings = ledger.stays(302, 12, 95, nights=2.1, cancels=0.1, groups=0.05, flat=True, digits=0)
    columns: files.Columns = {
        "Who": "guest",
        "Date in": lambda b: f"{b.start:%d/%m/%y}" if b.luck % 41 == 0 else b.start,
        "Date out": lambda b: f"{b.end:%d/%m/%y}" if b.luck % 41 == 0 else b.end,
        "Nts": "nights",
        "Rms": "count",
        "Which room": lambda b: " & ".join(str(door - 100) for door in b.doors),
        "£ per room per night": "rate",
        "£ for stay": "total",
        "Dep. taken": any_of("y|y|Y|n|"),
        "How booked": channel("B.com|phone|airbnb|regular"),
        "Booked when": "booked_on",
        "Cancelled?": status("", "yes|yes|Yes|YES |cxl", "no show|didn't turn up"),
        "Comments ": any_of("|||||dog|veggie b/fast|late, key in porch|cot"),
    }
    sheets = {
        month: files.table(rows, columns)
        for month, rows in groupby(bookings, lambda b: f"{b.start:%b %y}")
    }
    sheets["Prices"] = [["Room", "From £"], ["Double", 95], ["King", 115], ["Family", 150]]
    return ledger.truth(files.write_xlsx(folder / "Bookings diary 24-25.xlsx", sheets), bookings)


def campspot_en(folder: Path) -> Truth:
    """A campground's report: a row for each site, long dates and credits in brackets."""
    bookings = ledger.stays(303, 55, 52, nights=4.5, lead=45, groups=0.05, no_shows=0)
    columns: files.Columns = {
        "Park": text("Cypress Bend RV Resort"),
        "Confirmation": text("R0000{b.number}"),
        "Camper": "guest",
        "Site": lambda b: b.doors[0],
        "Site Type": category("Back-In 30 Amp|Pull-Thru 50 Amp|Waterfront Full Hookup"),
        "Arrival Date": "start",
        "Departure Date": "end",
        "Site Nights": "nights",
        "Occupant Count": "people",
        "Pets": any_of("0|0|1|2"),
        "Rig Length": any_of("24|28|32|40|"),
        "Origination Date": "booked_on",
        "Origination": channel("Online|Front Office|Marketplace|Walk-up"),
        "Reservation State": status(
            "Upcoming", "Canceled - Refunded|Canceled - Credit", past="Departed", now="On Site"
        ),
        "Site Charges": shown("total", "${:,.2f}"),
        "Site Lock Fee": any_of("$0.00|$0.00|$15.00"),
        "Owing": lambda b: (
            f"(${b.prices[0]:.2f})" if b.cancelled and b.luck % 4 == 0 else f"${b.balance:,.2f}"
        ),
    }
    lines = files.table(ledger.per_room(bookings), columns)
    path = files.write_csv(folder / "Reservation Details.csv", lines, dates="%B %d, %Y")
    return ledger.truth(path, bookings)


def hostel_en(folder: Path) -> Truth:
    """A hostel's table dumped from its database: beds, Unix times and NULL written out."""
    bookings = ledger.stays(304, 64, 27, nights=2.8, lead=12, groups=0.3, no_shows=0.04)
    made, dropped = (cells.zoned(name, "Europe/Dublin") for name in ("booked", "cancelled"))
    columns: files.Columns = {
        "bkg_id": "number",
        "hostel_id": lambda b: 3,
        "cust_name": "guest",
        "cust_ctry": any_of("DE|US|BR|FR|AU|NULL"),
        "dorm_type": category("MIX10|FEM6|MIX4"),
        "arr_date": "start",
        "num_nights": "nights",
        "num_beds": "count",
        "bed_total": "total",
        "dep_paid": cells.commission(),
        "ccy": text("EUR"),
        "src": channel("hostelworld|web|bcom|desk"),
        "ext_ref": lambda b: b.luck if b.channel in (0, 2) else "NULL",
        "noshow": lambda b: int(b.no_show),
        "created_ts": lambda b: int(made(b).timestamp()),
        "cancel_ts": lambda b: int(dropped(b).timestamp()) if b.cancelled else "NULL",
    }
    lines = files.table(ledger.by_booking(bookings), columns)
    path = files.write_csv(folder / "tbl_bkg.tsv", lines, sep="\t", newline="\n")
    return ledger.truth(path, bookings)


def crs_en(folder: Path) -> Truth:
    """A chain's reservation history: a row for each version, with decimals and an open end date."""
    bookings = ledger.stays(305, 45, 172, lead=28, groups=0.04, no_shows=0)
    versions: list[tuple[Stay, str, datetime, int, bool]] = []
    for b in ledger.by_booking(bookings):
        steps = [(b, "NEW", b.booked)]
        if b.luck % 8 == 0 and b.lead > 2:
            until = b.cancelled or min(b.check_in, ledger.NOW)
            changed = (b.booked + (until - b.booked) / 2).replace(microsecond=0)
            longer = replace(b, prices=(*b.prices, b.prices[-1]))
            steps = [(longer, "NEW", b.booked), (b, "MOD", changed)]
        if b.cancelled:
            steps.append((b, "CAN", b.cancelled))
        versions += [(*step, i, i == len(steps)) for i, step in enumerate(steps, 1)]
    columns: files.Columns = {
        "htl_cd": text("DENDT"),
        "conf_nbr": lambda v: f"7731SE{v[0].number}",
        "vers_nbr": lambda v: v[3],
        "curr_rec_ind": lambda v: "Y" if v[4] else "N",
        "res_stat_cd": lambda v: v[1],
        "eff_ts": lambda v: v[2],
        "orig_book_dt": lambda v: v[0].booked_on,
        "arr_dt": lambda v: v[0].start,
        "dep_dt": lambda v: v[0].end,
        "cxl_dt": lambda v: v[2].date() if v[1] == "CAN" else date(9999, 12, 31),
        "rm_qty": lambda v: v[0].count,
        "rm_nts": lambda v: v[0].units,
        "adult_qty": lambda v: v[0].adults,
        "rm_typ_cd": lambda v: ("A1K", "B2Q", "S1K")[v[0].category],
        "chnl_cd": lambda v: ("OTA", "BRAND", "GDS", "VOICE")[v[0].channel],
        "rm_rev_amt": lambda v: Decimal(f"{v[0].total:.4f}"),
        "crncy_cd": text("USD"),
        "etl_load_dt": lambda v: ledger.TODAY,
    }
    path = files.write_parquet(folder / "res_hist.parquet", files.table(versions, columns))
    return ledger.truth(path, bookings)


def previo_cs(folder: Path) -> Truth:
    """Previo list in Czech: dates with spaces, and whole crowns followed by their sign."""
    bookings = ledger.stays(306, 27, 2150, groups=0.07, digits=-1)
    day = "{0.day}. {0.month}. {0.year}"
    columns: files.Columns = {
        "Voucher": "number",
        "Vytvořeno": shown("booked", day + " {0:%H:%M}"),
        "Termín od": shown("start", day),
        "Termín do": shown("end", day),
        "Nocí": "nights",
        "Objednatel": "guest",
        "Osob": "people",
        "Pokoj": "door",
        "Typ pokoje": category("Dvoulůžkový|Třílůžkový|Apartmá"),
        "Stav": status("Potvrzeno", "Stornováno", "Nedojezd", "Odhlášen", "Ubytován"),
        "Partner": channel("Booking.com|Vlastní web|Slevomat|"),
        "Strava": any_of("snídaně|snídaně|polopenze|bez stravy"),
        "Cena ubytování": lambda b: f"{b.total:,.0f} Kč".replace(",", "\xa0"),
        "Poplatek z pobytu": lambda b: f"{50 * b.adults * b.nights} Kč",
        "Zbývá uhradit": lambda b: f"{b.balance:,.0f} Kč".replace(",", "\xa0"),
    }
    lines = files.table(ledger.per_room(bookings), columns)
    path = files.write_csv(folder / "prehled_rezervaci.csv", lines, sep=";", encoding="cp1250")
    return ledger.truth(path, bookings)


def studios_el(folder: Path) -> Truth:
    """Hand-kept sheet in Greek: a margin, a row of group headings and uneven capitals."""
    bookings = ledger.stays(307, 16, 62, nights=3.3, no_shows=0, flat=True, digits=0)
    serial = {b.number: i for i, b in enumerate(ledger.by_booking(bookings), 1)}
    columns: files.Columns = {
        "Α/Α": lambda b: serial[b.number],
        "ΟΝΟΜΑΤΕΠΩΝΥΜΟ": "guest",
        "ΗΜ/ΝΙΑ ΚΡΑΤΗΣΗΣ": "booked_on",
        "ΠΗΓΗ": channel("booking|τηλέφωνο|airbnb|πρακτορείο"),
        "ΚΑΤΑΣΤΑΣΗ": status("ΕΠΙΒΕΒΑΙΩΜΕΝΗ|Επιβεβαιωμένη", "ΑΚΥΡΩΣΗ|Ακύρωση|ακυρώθηκε"),
        "ΑΦΙΞΗ": "start",
        "ΑΝΑΧΩΡΗΣΗ": "end",
        "ΔΙΑΝ/ΣΕΙΣ": "nights",
        "ΔΩΜΑΤΙΟ": lambda b: b.doors[0],
        "ΑΤΟΜΑ": lambda b: f"{b.adults}+{b.children}" if b.children else b.adults,
        "ΤΙΜΗ/ΒΡΑΔΙΑ": "rate",
        "ΣΥΝΟΛΟ €": "total",
        "ΠΡΟΚΑΤΑΒΟΛΗ": lambda b: b.rate if b.channel == 1 else "-",
        "ΠΑΡΑΤΗΡΗΣΕΙΣ": any_of("||||παρκοκρέβατο|μετρητά|θέλει ισόγειο"),
    }
    groups = {0: "ΚΡΑΤΗΣΗ", 5: "ΔΙΑΜΟΝΗ", 10: "ΟΙΚΟΝΟΜΙΚΑ"}
    heading = [groups.get(i) for i in range(len(columns))]
    lines = [[], heading, *files.table(ledger.by_booking(bookings), columns)]
    sheets = {"Κρατήσεις": [[None, *line] for line in lines], "Φύλλο2": []}
    return ledger.truth(files.write_xlsx(folder / "ΚΡΑΤΗΣΕΙΣ 2024-25.xlsx", sheets), bookings)


def wings_ko(folder: Path) -> Truth:
    """A Korean hotel's list: a Windows code page, weekdays in brackets and grouped whole won."""
    bookings = ledger.stays(308, 34, 118_000, nights=1.6, lead=17, groups=0.05, digits=-3)
    weekdays = "월화수목금토일"
    columns: files.Columns = {
        "예약번호": text("{b.booked:%y}{b.number}"),
        "예약상태": status("예약확정", "예약취소", "노쇼", "퇴실", "재실"),
        "투숙객명": "guest",
        "입실일": lambda b: f"{b.start:%Y.%m.%d}({weekdays[b.start.weekday()]})",
        "퇴실일": lambda b: f"{b.end:%Y.%m.%d}({weekdays[b.end.weekday()]})",
        "박수": text("{b.nights}박"),
        "객실타입": category("스탠다드 더블|디럭스 트윈|스위트"),
        "객실수": "count",
        "호실": "door",
        "인원": "people",
        "판매처": channel("야놀자|홈페이지|여기어때|전화"),
        "총 객실료": shown("total", "{:,.0f}"),
        "수수료": shown(cells.commission(0.1), "{:,.0f}"),
        "결제구분": any_of("선결제|선결제|현장결제"),
        "접수일시": "booked",
        "취소일시": "cancelled",
    }
    lines = files.table(ledger.by_booking(bookings, newest=True), columns)
    path = files.write_csv(
        folder / "예약목록_20250301.csv", lines, encoding="cp949", dates="%Y.%m.%d", clock=" %H:%M"
    )
    return ledger.truth(path, bookings)


def xiruan_zh(folder: Path) -> Truth:
    """A Chinese hotel's orders: comment lines, tab-guarded numbers and room nights beside rooms."""
    bookings = ledger.stays(309, 40, 328, nights=1.7, lead=8, groups=0.1, digits=0)
    day = "{0.year}年{0.month}月{0.day}日"
    columns: files.Columns = {
        "订单号": text("{b.booked:%Y%m%d}0417{b.number}\t"),
        "渠道": channel("携程|美团|飞猪|前台"),
        "订单状态": status("已确认|待入住", "已取消", "应到未到", "已离店", "在住"),
        "入住人": "guest",
        "房型": category("标准大床房|高级双床房|行政套房"),
        "入住日期": shown("start", day),
        "离店日期": shown("end", day),
        "间数": "count",
        "间夜": "units",
        "早餐": any_of("无早|单早|双早"),
        "房费合计(元)": "total",
        "佣金(元)": cells.commission(0.12),
        "支付方式": any_of("预付|到店付|挂账"),
        "下单时间": "booked",
        "取消时间": lambda b: b.cancelled or "--",
        "备注": any_of("|||高楼层|需要发票"),
    }
    lines = [
        ["#订单明细"],
        ["#入住日期: 2024-10-01 至 2025-04-15"],
        *files.table(bookings, columns),
        [f"#共{len(bookings)}条记录"],
        [f"#导出时间: {ledger.NOW}"],
    ]
    path = files.write_csv(folder / "订单明细.csv", lines, encoding="gb18030")
    return ledger.truth(path, bookings)


def hostware_hu(folder: Path) -> Truth:
    """HostWare list in Hungarian: dates that end in a dot, and prices in two currencies."""
    bookings = ledger.stays(310, 36, 32_000, nights=2.5, groups=0.05, digits=-2)
    columns: files.Columns = {
        "Fogl. szám": "number",
        "Vendég neve": "guest",
        "Érkezés": "start",
        "Távozás": "end",
        "Éj": "nights",
        "Szoba db": "count",
        "Szobatípus": category("STD2|SUP2|LAK"),
        "Felnőtt": "adults",
        "Gyerek": "children",
        "Ellátás": any_of("reggeli|félpanzió"),
        "Állapot": status("Visszaigazolt", "Lemondva", "Nem érkezett meg", "Elutazott", "Lakó"),
        "Közvetítő": channel("Booking.com|Egyéni|Szallas.hu|Cég"),
        "Szállásdíj devizában": lambda b: b.total / 400 if b.channel == 0 else b.total,
        "Deviza": channel("EUR|HUF|HUF|HUF"),
        "Szállásdíj (Ft)": lambda b: round(b.total),
        "IFA (Ft)": lambda b: 600 * b.adults * b.nights,
        "Rögzítve": "booked_on",
        "Lemondás dátuma": "cancelled_on",
    }
    path = files.write_csv(
        folder / "foglalasok.csv",
        files.table(bookings, columns),
        sep=";",
        encoding="iso8859-2",
        dates="%Y.%m.%d.",
        decimal=",",
    )
    return ledger.truth(path, bookings)


def camping_fr(folder: Path) -> Truth:
    """A French campsite's files: both dates in one cell, and quotes that never became bookings."""
    drawn = ledger.stays(311, 52, 46, nights=5, lead=50, no_shows=0)
    quotes = {b.number for b in drawn if b.luck % 19 == 0}
    state = status("Ferme|Acompte reçu", "Annulation", past="Clôturé", now="Sur place")
    columns: files.Columns = {
        "Dossier": text("D{b.booked:%y}-{b.number}"),
        "Saisi le": "booked_on",
        "Vacancier": "guest",
        "Pays": any_of("FR|FR|FR|NL|BE|DE"),
        "Séjour": text("du {b.start:%d/%m/%Y} au {b.end:%d/%m/%Y}"),
        "Durée": text("{b.nights} n."),
        "Type de location": category("Mobil-home 2 ch.|Mobil-home 3 ch.|Chalet"),
        "Empl.": lambda b: None if b.number in quotes else b.door,
        "Nb pers.": "people",
        "Animaux": any_of("0|0|0|1"),
        "Situation": lambda b: "Devis sans suite" if b.number in quotes else state(b),
        "Apporteur": channel("Internet|Accueil|Campings.com|CE"),
        "Montant séjour": lambda b: f"{b.total:.2f} €".replace(".", ","),
        "Frais de dossier": any_of("0,00 €|15,00 €"),
        "Assurance annulation": any_of("Non|Non|Oui"),
    }
    lines = files.table(drawn, columns)
    path = files.write_csv(
        folder / "dossiers.csv", lines, sep=";", encoding="cp1252", dates="%d/%m/%Y"
    )
    return ledger.truth(path, [b for b in drawn if b.number not in quotes])


def casablanca_de(folder: Path) -> Truth:
    """An Austrian hotel's report: wrapped headers, monthly subtotals and cancellations apart."""
    bookings = ledger.stays(312, 26, 164, nights=3.8, lead=42, groups=0.06, no_shows=0, digits=0)
    columns: files.Columns = {
        "Buchung\nNr.": "number",
        "Besteller": "guest",
        "von": "start",
        "bis": "end",
        "Tage": "nights",
        "Anzahl\nZimmer": "count",
        "Kategorie": category("DZ Alpin|DZ Panorama|Familiensuite"),
        "Personen": "people",
        "Nächtigungen": lambda b: b.people * b.nights,
        "Verpfl.": any_of("ÜF|HP|HP"),
        "Herkunft": channel("Booking|Stammgast|Feratel|Anfrage"),
        "Umsatz\nAufenthalt": "total",
        "Ortstaxe": lambda b: 3.5 * b.adults * b.nights,
        "gebucht\nam": "booked_on",
    }
    lines = files.table([], columns)
    for month, rows in groupby((b for b in bookings if b.kept), lambda b: f"{b.start:%m/%Y}"):
        block = files.table(rows, columns)
        block = files.with_totals(block, f"Summe {month}", "Nächtigungen", "Umsatz\nAufenthalt")
        lines += [*block[1:], []]
    dropped = files.table(
        (b for b in bookings if b.cancelled), {**columns, "Storno\nam": "cancelled_on"}
    )
    sheets = {"Fixbuchungen": lines, "Stornierungen": dropped}
    return ledger.truth(files.write_xlsx(folder / "Buchungsjournal.xlsx", sheets), bookings)


def losmen_id(folder: Path) -> Truth:
    """A guest house's online sheet in Indonesian: local month names, rupiah and unused rows."""
    bookings = ledger.stays(313, 18, 425_000, lead=14, groups=0.08, flat=True, digits=-3)
    months = ("Jan", "Feb", "Mar", "Apr", "Mei", "Jun", "Jul", "Agu", "Sep", "Okt", "Nov", "Des")

    def day(value: date) -> str:
        """A date with its Indonesian month name."""
        return f"{value.day} {months[value.month - 1]} {value.year}"

    columns: files.Columns = {
        "Tgl Pesan": lambda b: day(b.booked),
        "Nama Tamu": "guest",
        "Tgl Masuk": lambda b: day(b.start),
        "Tgl Keluar": lambda b: day(b.end),
        "Jml Malam": "nights",
        "Jml Kamar": "count",
        "Tipe Kamar": category("Standar|Deluxe|Bungalow"),
        "Harga/Malam": lambda b: f"Rp{b.rate:,.0f}".replace(",", "."),
        "Total Harga": lambda b: f"Rp{b.total:,.0f}".replace(",", "."),
        "Sumber": channel("Traveloka|WA|Tiket.com|Langsung"),
        "Keterangan": status("Sudah DP|Lunas|Bayar di tempat", "Batal", "Tidak datang", "Lunas"),
        "Sarapan": any_of("TRUE|TRUE|FALSE"),
        "Petugas": any_of("FO 1|FO 2"),
    }
    unused = [{"Jml Malam": 0, "Total Harga": "Rp0", "Sarapan": "FALSE"}.get(h) for h in columns]
    lines = files.table(ledger.by_booking(bookings), columns) + [unused] * 37
    return ledger.truth(files.write_csv(folder / "Data Reservasi - Sheet1.csv", lines), bookings)


def feriehuse_da(folder: Path) -> Truth:
    """A Danish holiday-home agency's query: day numbers for dates, and only a cancellation date."""
    bookings = ledger.stays(314, 44, 720, nights=5.5, lead=60, no_shows=0, digits=0)
    epoch = date(1899, 12, 30)
    columns: files.Columns = {
        "Lejeaftale": "number",
        "Husnr.": text("BL{b.doors[0]}"),
        "Område": lambda b: ("Blåvand", "Vejers", "Ho")[b.doors[0] % 3],
        "Sovepladser": lambda b: 4 + 2 * b.category,
        "Lejer": "guest",
        "Land": any_of("DE|DE|DK|NL"),
        "Oprettet dato": lambda b: (b.booked_on - epoch).days,
        "Ankomstdato": lambda b: (b.start - epoch).days,
        "Afrejsedato": lambda b: (b.end - epoch).days,
        "Uge": lambda b: b.start.isocalendar().week,
        "Antal personer": "people",
        "Lejebeløb DKK": "total",
        "Ejerandel DKK": part(0.72),
        "Slutrengøring DKK": lambda b: 850 * (b.luck % 2),
        "Depositum DKK": lambda b: 1500,
        "Annulleret dato": lambda b: b.cancelled and (b.cancelled_on - epoch).days,
    }
    lines = files.table(sorted(bookings, key=lambda b: b.doors), columns)
    return ledger.truth(files.write_xlsx(folder / "Lejeaftaler.xlsx", {"Ark1": lines}), bookings)


def carhire_en(folder: Path) -> Truth:
    """A car hire desk's manifest: a car is out from pick-up to return, as a room is for a stay."""
    bookings = ledger.stays(315, 58, 41, nights=4, lead=19, no_shows=0.04, flat=True)

    def at(day: date, b: Stay) -> datetime:
        """The quarter of an hour at which the car is fetched and brought back."""
        return datetime(day.year, day.month, day.day, 8) + timedelta(minutes=b.luck % 44 * 15)

    columns: files.Columns = {
        "Res #": shown("number", '="{:08}"'),
        "R/A #": lambda b: b.number + 40_000 if b.kept and b.start <= ledger.TODAY else None,
        "Renter": "guest",
        "Date Reserved": "booked_on",
        "Pickup Loc": text("TPA01"),
        "Pickup Date/Time": lambda b: at(b.start, b),
        "Return Loc": any_of("TPA01|TPA01|TPA01|TPA01|PIE02"),
        "Return Date/Time": lambda b: at(b.end, b),
        "LOR": "nights",
        "SIPP": category("ECAR|ICAR|SFAR"),
        "Unit #": lambda b: b.door if b.start <= ledger.TODAY else None,
        "Daily Rate": "rate",
        "Est. Rental Charge": "total",
        "CDW": any_of("N|N|Y"),
        "Airline/Flt": any_of("||ZQ 418|ZV 1290"),
        "Referral": channel("Broker|Website|GDS|Counter"),
        "Rental Status": status("Open Res", "Cancelled Res", "No Pickup", "Returned", "On Rent"),
    }
    lines = files.table(bookings, columns)
    path = files.write_csv(folder / "ResManifest.csv", lines, dates="%m/%d/%y", clock=" %H:%M")
    return ledger.truth(path, bookings)


def rail_en(folder: Path) -> Truth:
    """A railway's journey legs: the outward and return legs of a booking share its reference."""
    timetable = "9114,GLC,EUS,07:40|9147,EUS,GLC,16:30"
    outward = ledger.trips(316, timetable, 4.5, 46, no_shows=0)
    bookings = [leg for b in outward for leg in (b, _way_back(b, timetable)) if leg]
    columns: files.Columns = {
        "Order Reference": "code",
        "Leg": "line",
        "Direction": lambda b: "Outward" if b.line == 1 else "Return",
        "Transaction Date": "booked",
        "Customer": lambda b: replace(b, line=1).guest,
        "Train No": "service",
        "Origin CRS": "origin",
        "Destination CRS": "destination",
        "Date of Travel": "start",
        "Departs": shown("departs", "{:%H:%M}"),
        "Product": category("Advance|Off-Peak|Anytime"),
        "Railcard": any_of("|||YNG|SRN"),
        "Coach": any_of("B|C|D"),
        "Places Reserved": "count",
        "Leg Value (£)": "total",
        "Fulfilment": any_of("Barcode|Barcode|ToD"),
        "Retailer": channel("Own web|Third party|Own app|Station"),
        "Aftersales": status("", "Refund - full|Refund - full|Voided"),
    }
    lines = files.table(bookings, columns)
    path = files.write_csv(
        folder / "journey_legs.csv", lines, encoding="cp1252", dates="%d/%m/%Y", clock=" %H:%M"
    )
    return ledger.truth(path, bookings)


def revman_en(folder: Path) -> Truth:
    """An airline's revenue feed: integer date keys, days to departure and one-bit flags."""
    bookings = ledger.trips(317, "51,ADL,PLO,07:05|52,PLO,ADL,09:00|57,ADL,MGB,17:20", 5, 139)
    columns: files.Columns = {
        "PNR_REF": "code",
        "CXR": text("ZR"),
        "FLT_NBR": lambda b: int(b.service),
        "ORIG": "origin",
        "DSTN": "destination",
        "DEP_DT_KEY": lambda b: int(f"{b.start:%Y%m%d}"),
        "DEP_TM": lambda b: int(f"{b.departs:%H%M}"),
        "DOW": lambda b: b.start.isoweekday(),
        "DAYS_PRIOR": "lead",
        "CBN": text("Y"),
        "RBD": category("O|K|B"),
        "PAX_CNT": "count",
        "INF_CNT": lambda b: int(b.luck % 30 == 0),
        "AVG_FARE": "rate",
        "PAX_REV_AUD": "total",
        "EQP": text("SF3"),
        "CAP": lambda b: 34,
        "POS": any_of("AU|AU|AU|NZ"),
        "CNCL_FLG": lambda b: bool(b.cancelled),
        "NOSHO_FLG": "no_show",
        "SNAP_DT_KEY": lambda b: int(f"{ledger.TODAY:%Y%m%d}"),
    }
    path = files.write_parquet(folder / "F_BKG_SEG.parquet", files.table(bookings, columns))
    return ledger.truth(path, bookings)


def naviera_es(folder: Path) -> Truth:
    """A ferry line's sales in Spanish: the outward and the return crossing on one row."""
    timetable = "Alisio,Dénia,Ibiza,09:00|Alisio,Ibiza,Dénia,18:30"
    outward = ledger.trips(318, timetable, 4, 58, no_shows=0)
    back = {b.number: leg for b in outward if (leg := _way_back(b, timetable))}
    columns: files.Columns = {
        "Nº reserva": "number",
        "F. venta": "booked_on",
        "Comprador": "guest",
        "Trayecto": text("{b.origin}-{b.destination}"),
        "Buque": "service",
        "Tipo viaje": lambda b: "Ida y vuelta" if b.number in back else "Solo ida",
        "F. ida": "departs",
        "F. vuelta": lambda b: back[b.number].departs if b.number in back else None,
        "Pasajeros": "count",
        "Acomodación": category("Butaca|Butaca superior|Salón VIP"),
        "Residente": any_of("N|N|S"),
        "Importe ida": "total",
        "Importe vuelta": lambda b: back[b.number].total if b.number in back else None,
        "Punto de venta": channel("Web|Taquilla|Agencia|Call center"),
        "Situación": status("Vigente", "Anulado|Anulado|Reembolsado"),
    }
    path = files.write_csv(
        folder / "ventas_pasaje.csv",
        files.table(ledger.by_booking(outward), columns),
        sep=";",
        encoding="latin-1",
        dates="%d/%m/%Y",
        clock=" %H:%M",
        decimal=",",
    )
    return ledger.truth(path, [*outward, *back.values()])


def lautta_fi(folder: Path) -> Truth:
    """A Finnish ferry's bookings: passengers by age with no total, and dots in clock times."""
    bookings = ledger.trips(319, "Aallotar,Vaasa,Uumaja,08:15|Aallotar,Uumaja,Vaasa,15:45", 5, 38)
    day = "{0.day}.{0.month}.{0.year}"
    columns: files.Columns = {
        "Varausnumero": "number",
        "Varattu": shown("booked", day + " {0.hour}.{0:%M}"),
        "Varaaja": "guest",
        "Reitti": text("{b.origin}\N{EN DASH}{b.destination}"),
        "Alus": "service",
        "Lähtöpäivä": shown("start", day),
        "Lähtöaika": shown("departs", "{0.hour}.{0:%M}"),
        "Aikuiset": lambda b: min(b.count, 2),
        "Lapset": lambda b: max(b.count - 2, 0),
        "Ajoneuvo": any_of("||Henkilöauto|Pakettiauto"),
        "Matkustusluokka": category("Kansipaikka|Comfort|Business"),
        "Hinta yhteensä": "total",
        "Maksettu": "paid",
        "Tila": status("Vahvistettu", "Peruttu", "Ei saapunut", "Matkustanut"),
        "Myyntikanava": channel("Verkkokauppa|Puhelin|Matkatoimisto|Satama"),
        "Peruutuspäivä": shown("cancelled", day),
    }
    lines = files.table(bookings, columns)
    path = files.write_csv(
        folder / "varaukset.txt", lines, sep="\t", encoding="utf-16", decimal=","
    )
    return ledger.truth(path, bookings)


def avtobus_uk(folder: Path) -> Truth:
    """A coach line's till journal in Ukrainian: a refund is a second row with negative figures."""
    timetable = "205,Київ,Львів,08:30|206,Львів,Київ,21:10"
    bookings = ledger.trips(320, timetable, 5.5, 640, lead=9, no_shows=0, digits=-1)
    sales = [replace(b, cancelled=None) for b in bookings]
    refunds = [replace(b, count=-b.count) for b in bookings if b.cancelled]
    columns: files.Columns = {
        "Дата операції": lambda b: b.cancelled or b.booked,
        "Операція": status("Продаж", "Повернення"),
        "Замовлення": "number",
        "Рейс": "service",
        "Звідки": "origin",
        "Куди": "destination",
        "Дата відправлення": "start",
        "Час": shown("departs", "{:%H:%M}"),
        "Покупець": "guest",
        "К-сть місць": "count",
        "Ціна, грн": "rate",
        "Сума, грн": "total",
        "Форма оплати": channel("Картка|Готівка|Картка|Безготівкова"),
        "Каса": channel("Сайт|Автовокзал|Застосунок|Агент"),
    }
    path = files.write_csv(
        folder / "zhurnal_operatsii.csv",
        files.table(sorted(sales + refunds, key=lambda b: b.cancelled or b.booked), columns),
        sep=";",
        encoding="cp1251",
        dates="%d.%m.%Y",
        decimal=",",
    )
    return ledger.truth(path, bookings)


EXPORTS: dict[str, Callable[[Path], Truth]] = {
    "lms-en": lms_en,
    "diary-en": diary_en,
    "campspot-en": campspot_en,
    "hostel-en": hostel_en,
    "crs-en": crs_en,
    "previo-cs": previo_cs,
    "studios-el": studios_el,
    "wings-ko": wings_ko,
    "xiruan-zh": xiruan_zh,
    "hostware-hu": hostware_hu,
    "camping-fr": camping_fr,
    "casablanca-de": casablanca_de,
    "losmen-id": losmen_id,
    "feriehuse-da": feriehuse_da,
    "carhire-en": carhire_en,
    "rail-en": rail_en,
    "revman-en": revman_en,
    "naviera-es": naviera_es,
    "lautta-fi": lautta_fi,
    "avtobus-uk": avtobus_uk,
}
