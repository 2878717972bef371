"""What became of each booking, from status words and flags that may overlap."""

import re
from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import check_choice
from smdp_jax.base.errors import InputError
from smdp_jax.revenue.readers.tables.headers import simplify
from smdp_jax.revenue.readers.tables.table import Table
from smdp_jax.storage.text_files import BLANKS, without_accents

FATES = ("kept", "cancelled", "no-show", "not-booked")

# Tried in this order, so that "not cancelled" is kept and "cancelled: no-show" is a no-show.
_FATE_WORDS = {
    "kept": r"(?:not?|non|nicht|nao|un)(?:cancel|annul|anul|storn).*|ok|hk|kk|rr|tk|kl|kept|live"
    r"|check(?:ed)?(?:in|out)|flown|flew|boarded|show(?:ed|n)?(?:up)?|booked|ticketed|issued|active"
    r"|completed?|stayed|departed|arrived|inhouse|travell?ed|used|lifted|reserved|guaranteed|paid"
    r"|due(?:in|out)|definite|tentative|provisional|pending|new|open|modified|amended|valid|started"
    r"|processed|fulfilled|honou?red|attended|pastguest|(?:re)?conf[ie]rm.*|ck(?:in|ot|out)"
    r"|(?:vol|vo|embarc|reserv|realiz|complet|finaliz|utiliz|us|aloj|hosped|pag|viaj)a[dt][oa]"
    r"|(?:vol|embarqu|reserv|effectu|termin|realis|utilis|honor|arriv|pay|valid)ee?|partie?"
    r"|(?:imbarc|prenot|effettu|utilizz|arriv|soggiorn)at[oa]|partit[oa]|conclu(?:s|id)[oa]"
    r"|modifi(?:ca[dt][oa]|ee?)|geandert"
    r"|emitid[oa]|emess[oa]|emis|a[ct]?tiv[oa]|actif|aktiv|geflogen|(?:be|ge)(?:statigt|bucht)"
    r"|bestaetigt|a[nb]gereist|(?:ein|aus)gecheckt|abgeschlossen|erschienen|reserviert|bezahlt",
    "no-show": r".*noshow.*|ns|nosh|(?:didnot|didnt|not)(?:show|arrive|board|flown|fly).*"
    r"|no(?:se)?present.*|non(?:si)?(?:e)?present.*|mancat[oa](?:arrivo|presentazione)"
    r"|nicht(?:erschienen|angereist|angetreten)|naocompare.*|absente?",
    "cancelled": r".*cancel(?:ed|ation).*|(?:late|early)?cancel.*|cxld?|cnl|canx?|canc|cx|[xh]x"
    r"|void(?:ed)?|refund(?:ed)?|storn.*|an+ul.*|re?embo[lu]r?s.*|rimborsat[oa]|erstattet|disdett[oa]",
    "not-booked": r"wait(?:ing)?list(?:ed)?|wl|hl|denied|denial|declined|rejected|refused|regret"
    r"|turn(?:ed)?(?:away|down)|[ei]nquiry|quoted?|failed|abandoned|listadeespera|warteliste",
}
_YES = re.compile(
    r"-?1(?:[.,]0+)?|y|yes|t|true|x|j|ja|oui|s|si|sim|wahr|vrai|verdadero|vero|verdadeiro|[✓✔]"
    r"|no.?show|cancell?ed|bought|purchased|chosen|selected"
)
_NO = re.compile(
    r"0(?:[.,]0+)?|n|no|f|false|nein|non|nao|falsch|faux|falso|show"
    r"|not.?(?:cancell?ed|bought|purchased|chosen|selected)"
)


class Marks(NamedTuple):
    """[N] what the status and the flags of each row claim, before any overlap is settled."""

    stated: np.ndarray  # whether the row has a status
    cancelled: np.ndarray
    no_show_status: np.ndarray
    no_show_flag: np.ndarray
    absent: np.ndarray  # a flag for those who came is off
    not_booked: np.ndarray


def is_status(text: str) -> bool:
    return fate_of(text) is not None


def is_flag(text: str) -> bool:
    return _flag(text) is not None


def fate_of(text: str) -> str | None:
    word = without_accents(simplify(text))
    return next((fate for fate, words in _FATE_WORDS.items() if re.fullmatch(words, word)), None)


def read_marks(table: Table) -> Marks:
    fate = _statuses(table)
    absent = np.zeros(len(table), bool)
    if "showed" in table:
        _, texts, codes = table.columns["showed"]
        blank = np.array([text.strip().lower() in BLANKS for text in texts])[codes]
        absent = ~read_flags(table, "showed") & ~blank
    return Marks(
        stated=fate >= 0,
        cancelled=(fate == FATES.index("cancelled")) | read_flags(table, "cancelled"),
        no_show_status=fate == FATES.index("no-show"),
        no_show_flag=read_flags(table, "no_show"),
        absent=absent,
        not_booked=fate == FATES.index("not-booked"),
    )


def settle(marks: Marks, cancelled_days: np.ndarray, notes: list[str]) -> tuple[np.ndarray, ...]:
    """[N] who cancelled and [N] who did not show, never both.

    Many systems cancel a no-show's booking at departure, so a no-show outranks a cancellation that
    is not known to have come earlier. Others flag all who did not fly as no-shows.
    """
    flagged = marks.no_show_flag
    covers_all = not (marks.cancelled & ~flagged).any() and (flagged & ~marks.cancelled).any()
    in_time = (cancelled_days > 0) | covers_all
    no_show = marks.no_show_status | (flagged & ~(marks.cancelled & in_time))
    if both := int(np.sum(no_show & marks.cancelled)):
        notes.append(f"No-shows that are also marked as cancelled ({both:,}) count as no-shows.")
    cancelled = marks.cancelled & ~no_show
    return cancelled, no_show | (marks.absent & ~cancelled)


def read_flags(table: Table, field: str) -> np.ndarray:
    """[N] a column of yes and no. A blank, or no such column, is no."""
    if field not in table:
        return np.zeros(len(table), bool)
    flags = [_flag(text) for text in table.columns[field].texts]
    if None in flags:
        raise table.error_in_text(field, flags.index(None), "is neither yes nor no: write 1 or 0")
    return np.array(flags)[table.columns[field].codes]


def _statuses(table: Table) -> np.ndarray:
    """[N] an index into `FATES`, or −1 for a blank."""
    for word, fate in table.form.statuses.items():
        check_choice(f"--status {word}", fate, FATES)
    if "status" not in table:
        if table.form.statuses:
            raise InputError(f"{table.sheet.name} has no status: pass --column status=HEADER")
        return np.full(len(table), -1)
    chosen = {simplify(word): fate for word, fate in table.form.statuses.items()}
    fates = []
    for code, text in enumerate(table.columns["status"].texts):
        known = chosen.get(simplify(text)) or fate_of(text)
        if not known and simplify(text) and text.strip().lower() not in BLANKS:
            cure = (
                "pass --status WORD=kept, cancelled, no-show or not-booked, or --column status= "
                "to ignore it"
            )
            raise table.error_in_text("status", code, f"is not a known status: {cure}")
        fates.append(FATES.index(known) if known else -1)
    return np.array(fates)[table.columns["status"].codes]


def _flag(text: str) -> bool | None:
    word = without_accents(text.strip().casefold())
    if word in BLANKS or _NO.fullmatch(word):
        return False
    return True if _YES.fullmatch(word) else None
