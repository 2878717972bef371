"""What became of each booking, from status words and flags that may overlap.

Exports disagree on how to mark a no-show. Some cancel its booking at departure, and others flag as
a no-show everyone who did not fly. So the marks are first read as they stand, and `resolve_marks`
then gives each booking one status.
"""

import re
from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import check_choice
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.readers.histories.unknown_statuses import RowDays, guess_statuses
from smdp_jax.storage.text_files import BLANKS, without_accents
from smdp_jax.tables.cells import is_blank
from smdp_jax.tables.glossary import header_words
from smdp_jax.tables.headers import simplify_name
from smdp_jax.tables.table import Table

STATUSES = ("kept", "cancelled", "no-show", "not-booked")

_NO_STATUS = -1
# The words for each status, as `simplify_name` spells them. They are tried in this order, so that
# "not cancelled" is kept and "cancelled: no-show" is a no-show.
_STATUS_WORDS = {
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
    r"|bestaetigt|a[nb]gereist|(?:ein|aus)gecheckt|abgeschlossen|erschienen|reserviert|bezahlt"
    r"|bevestigd|(?:in|uit)gecheckt|bekr[ae]+ftad|bekr[ae]+ftet|(?:in|ut)checkad|vahvistettu"
    r"|potwierdzon[aey]|potvrzen[aoy]|onaylandi"
    r"|imhaus|incasa|encasa|presente?|definitiv[oa]?|garantiert|currentlyhosting|upcoming|closed",
    "no-show": r".*noshow.*|ns|nosh|(?:didnot|didnt|not)(?:show|arrive|board|flown|fly|travel|sail"
    r"|turnup|come).*|no(?:se)?present.*|non(?:si)?(?:e)?present.*|mancat[oa](?:arrivo|presentazione)"
    r"|nicht(?:erschienen|angereist|angetreten)|naocompare.*|absente?|nietverschenen"
    r"|utebliven|gelmedi",
    "cancelled": r".*cancel(?:ed|ation).*|(?:late|early)?cancel.*|cxld?|cnl|canx?|canc|cx|[xh]x"
    r"|void(?:ed)?|(?:full)?refund(?:ed|full)?|storn.*|an+ul.*|re?embo[lu]r?s.*|rimborsat[oa]|erstattet|disdett[oa]"
    r"|geannuleerd|avbok(?:ad|at)|a[fv]bestilt|kansellert|peruttu|batal|lemondva|zrusen[aoy]|iptal.*|отмен.*|ακυρ.*"
    r"|キャンセル.*|已?取消.*|취소.*",
    "not-booked": r"wait(?:ing)?list(?:ed)?|wl|hl|denied|denial|declined|rejected|refused|regret"
    r"|turn(?:ed)?(?:away|down)|[ei]nquiry|quoted?|failed|expired|abandoned|listadeespera|warteliste",
}
_YES = re.compile(
    r"-?1(?:[.,]0+)?|y|yes|t|true|x|j|ja|oui|s|si|sim|wahr|vrai|verdadero|vero|verdadeiro|tak|ano|kylla|evet|да|[✓✔]"
    r"|no.?show|cancell?ed|bought|purchased|chosen|selected"
)
_NO = re.compile(
    r"0(?:[.,]0+)?|n|no|f|false|nein|non|nao|falsch|faux|falso|nej|nei|nee|nie|ne|ei|hay[iı]r|нет|show"
    r"|not.?(?:cancell?ed|bought|purchased|chosen|selected)"
)
_STATUS_AS_FLAG = re.compile(r"(?:not?.?)?(?:show|cancell?ed)")
_STATUS_OF_FLAG = {"showed": "kept", "no_show": "no-show", "cancelled": "cancelled"}


class StatusMarks(NamedTuple):
    """What the status and the flags of each row claim, before any overlap is resolved."""

    has_status: BoolArray  # [rows]
    cancelled: BoolArray  # [rows], by its status or by a flag
    no_show_status: BoolArray  # [rows]
    no_show_flag: BoolArray  # [rows]
    absent: BoolArray  # [rows], a flag for those who came is off, as it is for cancellations too
    not_booked: BoolArray  # [rows], such as a waiting list or a refusal


class Outcomes(NamedTuple):
    """Who cancelled and who did not show. No row is both."""

    cancelled: BoolArray  # [rows]
    no_show: BoolArray  # [rows]


def parse_status(text: str) -> str | None:
    """Return which of `STATUSES` a cell means, if it is a known word."""
    word = without_accents(simplify_name(text))
    return next((name for name, words in _STATUS_WORDS.items() if re.fullmatch(words, word)), None)


def is_status(text: str) -> bool:
    return parse_status(text) is not None


def is_flag(text: str) -> bool:
    return _parse_flag(text) is not None


def read_flags(table: Table, field: str) -> BoolArray:
    """Read a column of yes and no, as [rows]. A blank is no, and so is a missing column."""
    if field not in table:
        return np.zeros(len(table), bool)
    flags = [_parse_flag(text, field) for text in table.columns[field].texts]
    if None in flags and field in _STATUS_OF_FLAG:  # It may be a status, such as that of boarding.
        is_meant = [parse_status(x) == _STATUS_OF_FLAG[field] for x in table.columns[field].texts]
        if any(is_meant) and not any(
            flag and not meant for flag, meant in zip(flags, is_meant, strict=True)
        ):
            return np.array(is_meant)[table.columns[field].codes]
    if None in flags:
        raise table.text_error(field, flags.index(None), "is neither yes nor no: write 1 or 0")
    return np.array(flags)[table.columns[field].codes]


def read_status_marks(table: Table, times: RowDays) -> StatusMarks:
    """Read the statuses and the flags as they stand. The `times` help with unknown words."""
    status = _read_statuses(table, times)
    absent = np.zeros(len(table), bool)
    if "showed" in table:
        absent = ~read_flags(table, "showed") & ~table.columns["showed"].test(is_blank)
    return StatusMarks(
        has_status=status != _NO_STATUS,
        cancelled=(status == STATUSES.index("cancelled")) | read_flags(table, "cancelled"),
        no_show_status=status == STATUSES.index("no-show"),
        no_show_flag=read_flags(table, "no_show"),
        absent=absent,
        not_booked=status == STATUSES.index("not-booked"),
    )


def resolve_marks(marks: StatusMarks, cancelled_days: FloatArray, notes: list[str]) -> Outcomes:
    """Decide for each row that is marked as both whether it cancelled or did not show.

    A no-show outranks a cancellation, unless that is known to have come before departure, or the
    export flags every cancellation as a no-show too.

    Args:
        marks: What the rows claim.
        cancelled_days: [rows] days before departure of each cancellation, or NaN.
        notes: A list to which assumptions are appended.
    """
    flagged = marks.no_show_flag
    flags_all_absent = not (marks.cancelled & ~flagged).any() and (flagged & ~marks.cancelled).any()
    cancelled_in_time = marks.cancelled & ((cancelled_days > 0) | flags_all_absent)
    no_show = marks.no_show_status | (flagged & ~cancelled_in_time)
    if both := int(np.sum(no_show & marks.cancelled)):
        notes.append(f"Rows marked both as cancelled and as no-shows ({both:,}) count as no-shows.")
    cancelled = marks.cancelled & ~no_show
    return Outcomes(cancelled, no_show | (marks.absent & ~cancelled))


def _read_statuses(table: Table, times: RowDays) -> IntArray:
    """Return [rows] indices into `STATUSES`. The user's `--status` outranks our own words."""
    for word, status in table.form.statuses.items():
        check_choice(f"--status {word}", status, STATUSES)
    if "status" not in table:
        if table.form.statuses:
            raise InputError(f"{table.name} has no status: pass --column status=HEADER")
        return np.full(len(table), _NO_STATUS)
    given = {simplify_name(word): status for word, status in table.form.statuses.items()}
    column = table.columns["status"]
    statuses = [given.get(simplify_name(text)) or parse_status(text) for text in column.texts]
    if "cancel" in header_words(column.header):  # "Cancelled?" may stand over yes, no and remarks
        answers = {True: "cancelled", False: "kept", None: None}
        statuses = [
            known or answers[_parse_flag(x)]
            for known, x in zip(statuses, column.texts, strict=True)
        ]
    is_word = [bool(simplify_name(text)) and not is_blank(text) for text in column.texts]
    if unknown := [code for code, known in enumerate(statuses) if is_word[code] and not known]:
        for code, guess in zip(
            unknown, guess_statuses(table, statuses, unknown, times), strict=True
        ):
            statuses[code] = guess
    return np.array([STATUSES.index(x) if x else _NO_STATUS for x in statuses])[column.codes]


def _parse_flag(text: str, field: str = "") -> bool | None:
    """Parse yes or no. A word such as "No-show" says what it says, under any header."""
    word = without_accents(text.strip().casefold())
    if field in _STATUS_OF_FLAG and _STATUS_AS_FLAG.fullmatch(word):
        return parse_status(word) == _STATUS_OF_FLAG[field]
    if word in BLANKS or _NO.fullmatch(word):
        return False
    return True if _YES.fullmatch(word) else None
