"""The words of a header, whatever their language, order or abbreviation.

"Date of booking", "BKG_DT", "Fecha de reserva" and "Buchungsdatum" all come to {booking, date}.
English, German, French, Spanish, Italian and Portuguese are known well. Of other languages only the
few words are known that a column's values cannot stand in for.

To teach every reader a new abbreviation or translation, add it to `_SPELLINGS`.
"""

import functools
import re

from smdp_jax.storage.text_files import without_accents

# What both fare tables and histories call the column of classes.
CLASS_NAMES = "fare class,booking class,class name,class code,booking code,rbd,product,bucket"

# Each English word that we match on, and its other spellings, in lower case and without accents.
_SPELLINGS = {
    "date": "dt dte datetime timestamp ts fecha data datum",
    "time": "tm hora heure ora orario horario zeit uhrzeit",
    "hour": "hr hh stunde",
    "year": "yr yyyy ano annee anno jahr",
    "month": "mon mth mm mes mois mese monat",
    "day": "dd dia jour giorno tag",
    "days": "dias jours giorni tage tagen",
    "before": "prior ahead out until till antes avant prima vor",
    "departure": "dep dept dptr depart departs departing salida partenza partida saida abflug "
    "abfahrt abreise embarque",
    "arrival": "arr arrive arrives llegada entrada arrivee arrivo chegada anreise ankunft checkin",
    "flight": "flt vuelo vol volo voo flug",
    "travel": "journey trip viaje voyage viaggio viagem reise fahrt",
    "stay": "estancia sejour soggiorno estadia aufenthalt",
    "booking": "booked book bkg bk reservation res resv rsv reserved reserva reservado reservacion "
    "reserve prenotazione prenotato buchung gebucht reservierung reserviert",
    "bookings": "bkgs reservations reservas prenotazioni buchungen reservierungen",
    "created": "create creation creacion creado creazione criacao cree erstellt erstellung "
    "angelegt criada criado creada creata",
    "purchase": "purchased bought compra comprado achat achete acquisto acquistato kauf gekauft",
    "issue": "issued issuance ticketing ticketed emision emission emissione emissao ausstellung",
    "sale": "sales venta vente vendita venda verkauf",
    "sold": "vendidos vendidas vendus vendues venduti vendute verkauft verkaufte",
    "cancel": "canceled cancelled cancelation cancellation cxl cxld cnl cncl canx canc cancelacion "
    "cancelado cancelada anulacion anulado anulada annulation annule annulee cancellazione "
    "cancellato cancellata annullamento annullato annullata cancelamento storno storniert "
    "stornierung",
    "status": "stat sts state estado statut etat stato situacao situacion estatus",
    "class": "cls clase classe klasse",
    "segment": "seg segmento",
    "market": "mkt mercado marche mercato markt",
    "type": "tipo typ tipologia",
    "category": "cat categoria categorie kategorie",
    "code": "cd codigo codice",
    "cabin": "cabina cabine kabine compartment cmpt",
    "fare": "tarif tarifa tariffa tariff",
    "price": "precio prix prezzo preco preis",
    "rate": "raten",
    "flag": "flg",
    "noshow": "nosho nshow",
    "amount": "amt importe montant importo valor betrag",
    "revenue": "rev ingresos ingreso recette recettes ricavo ricavi receita umsatz erlos",
    "total": "tot totale gesamt",
    "accommodation": "lodging logis hebergement alojamiento alloggio alojamento hospedagem",
    "modified": "modification modificacion modifica modificacao alteracao geandert anderung",
    "original": "originale originali originaux ursprunglich ursprungliche",
    "average": "avg mean medio media moyen moyenne durchschnitt durchschnitts mittelwert",
    "number": "no num nbr nr nb n count cnt qty numero nombre nummer anzahl anz",
    "quantity": "cantidad quantite quantita quantidade menge",
    "seats": "plazas asientos sieges places posti lugares assentos sitze platze sitzplatze",
    "tickets": "billetes billets biglietti bilhetes",
    "passengers": "pax psgrs pasajeros passagers passeggeri passageiros passagiere travellers "
    "travelers viajeros voyageurs viaggiatori reisende",
    "people": "persons personas personnes persone pessoas personen",
    "adults": "ad adt adlt erw adultos adultes adulti erwachsene",
    "children": "chd ninos enfants bambini criancas kinder",
    "room": "rm zi hab habitacion chambre camera quarto",
    "rooms": "rms habitaciones chambres camere quartos zimmer",
    "night": "noche nuit notte noite nacht",
    "nights": "nts noches nuits nuitees notti noites nachte naechte ubernachtungen",
    "lead": "antelacion anticipacion anticipation anticipo antecedencia vorlauf delai",
    "cumulative": "cum cumul cumulated accumulated acumulado acumuladas acumulados cumule cumulees "
    "cumulato cumulate cumulative kumuliert kumulierte",
    "demand": "dmd demanda demande domanda procura nachfrage",
    "forecast": "fcst fcast prevision prevista previsto prevue previsione previsao prognose",
    "expected": "exp esperada esperado attendue attendu attesa atteso erwartete erwartet",
    "deviation": "dev desviacion deviazione desvio abweichung",
    "standard": "std estandar tipica padrao",
    "capacity": "cap capacidad capacite capacita capacidade kapazitat",
    "probability": "prob p chance probabilidad probabilite probabilita probabilidade",
    "property": "prop propiedad establecimiento etablissement struttura propriedade haus betrieb",
    "route": "ruta rotta tratta rota strecke trayecto trajet ligne",
    "origin": "orig org origen origine origem",
    "destination": "dest dst destino destinazione ziel",
}
# Dutch, the Nordic languages, Polish, Czech and Turkish.
_FURTHER_SPELLINGS = {
    "date": "dato tarihi tarih pvm paiva",
    "arrival": "aankomst ankomst saapuminen przyjazd przyjazdu prijezd prijezdu giris",
    "departure": "vertrek avresa avreise afrejse avgang afgang lahto wyjazd wyjazdu wylot wylotu "
    "odjezd odjezdu odjazdu odlet cikis",
    "flight": "vlucht flyg lento rejs rejsu ucus",
    "booking": "boeking geboekt reservering bokning bokad bestilling varaus rezerwacja rezerwacji "
    "rezervace rezervasyon",
    "created": "aangemaakt skapad oprettet opprettet luotu utworzenia vytvoreno",
    "cancel": "geannuleerd annulering avbokad avbokning avbestilt annulleret peruttu peruutus "
    "anulowana anulowania anulacji iptal",
    "time": "tijd tid godzina",
    "route": "rute trasa",
    "status": "tila stav durum",
    "price": "prijs pris hinta cena fiyat",
    "amount": "bedrag belopp kwota wartosc castka tutar tutari",
    "total": "totaal totalt summa summe yhteensa razem celkem toplam",
    "number": "aantal antal antall liczba pocet sayisi",
    "rooms": "kamers vaerelser huoneet pokoi pokoje pokoju",
    "room": "kamer rum rom vaerelse huone pokoj oda",
    "nights": "nachten natter netter naetter yot nocy noclegow noci gece",
    "adults": "volwassenen vuxna voksne aikuiset dorosli dospeli yetiskin",
    "children": "kinderen barn lapset dzieci deti cocuk",
    "people": "gasten gaster gaste gaeste huespedes ospiti hospedes osob osoby",
    "passengers": "passagiers passagerare passasjerer matkustajat pasazerow yolcu",
    "commission": "commissie provision provisjon prowizja provize komisyon comision comissao "
    "commissione",
    "tax": "btw mwst moms iva tva steuer taxe tassa impuesto imposto belasting",
    "balance": "saldo solde",
}
_ENGLISH = {
    other: word
    for spellings in (_FURTHER_SPELLINGS, _SPELLINGS)
    for word, others in spellings.items()
    for other in others.split()
}
_KNOWN_WORDS = _ENGLISH.keys() | _ENGLISH.values()
# Articles, prepositions, time zones and currencies, none of which says what a column is.
_FILLER = re.compile(
    r"of|the|on|at|is|to|per|d[aeiou]?|de[lrs]|dell[ao]?|l[ae]?|[ei]l|em|am|p[ao]r|pro"
    r"|local|utc|gmt|lt|sched|scheduled|usd|eur|gbp|chf"
)
# A word in capitals, a word of camelCase, or a run of digits or of another script.
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W_A-Za-z]+")
_NUMBER_LAST = re.compile(
    r"(?:(?<![A-Za-z])(?i:n[or°º]|nbr|num(?:ber|mer)?)|(?<=[a-z])(?:No|Nr|Num\w*)|#)\W*$"
)
_MAX_HEADER_LENGTH = 400  # any cell is tried as a header, and a long one would be slow to match


@functools.lru_cache(maxsize=4096)
def header_words(header: str) -> frozenset[str]:
    """Return the words of a header in English, without fillers or a unit in brackets."""
    text = re.sub(r"\(.*\)|\[.*\]", " ", header[:_MAX_HEADER_LENGTH])
    if text.strip().casefold() in ("count", "number", "#"):  # as in "Count (nights)"
        text = header[:_MAX_HEADER_LENGTH]
    text = text.replace("#", " number ").replace("º", "")
    words = [word.casefold() for word in _WORD.findall(without_accents(text))]
    parts = [part for word in words for part in _split_compound(word)]
    return frozenset(_ENGLISH.get(part, part) for part in parts if not _FILLER.fullmatch(part))


def may_be_label(header: str) -> bool:
    """Whether a header is such as "Room No", "Zimmer Nr." or "#". A count may have one too."""
    return bool(_NUMBER_LAST.search(header[:_MAX_HEADER_LENGTH]))


def _split_compound(word: str) -> list[str]:
    """Split a compound of two known words, such as "buchungsdatum" or "bookdate"."""
    if word not in _KNOWN_WORDS:
        for cut in range(3, len(word) - 1):
            # German may join the two with an s.
            for first in (word[:cut], word[:cut].removesuffix("s")):
                if first in _KNOWN_WORDS and word[cut:] in _KNOWN_WORDS:
                    return [first, word[cut:]]
    return [word]
