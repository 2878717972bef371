"""Telling which of a user's columns is which of our fields, by its header and by its cells.

Each kind of table lists its fields as `ColumnSpecs`. A field takes the first column that is
still free among these, in order:

1. The one that the user names with `--column`.
2. One that is spelt as one of its `names`, and whose cells fit.
3. One with the words of one of its `names` or `hints`, in any order or language, whose cells fit.
4. One that is spelt as one of its `names`, whose cells do not fit. Parsing then shows the fault.
5. One whose header holds one of its `cues`, and whose cells fit.

A history's reader takes that only for a first guess, and weighs each header's `strengths` together
with the values.
"""

import collections
import difflib
import functools
import re
import unicodedata
from collections.abc import Callable, Container, Mapping, Sequence
from typing import NamedTuple

from smdp_jax.base.errors import InputError
from smdp_jax.tables.cells import quote_names
from smdp_jax.tables.glossary import header_words

_UNIT = re.compile(r"\(.*\)|\[.*\]|[\W_](?:in[\W_])?(?:usd|eur|gbp|jpy|chf|cad|aud|inr|cny|pct)$")
_MAX_NAME_LENGTH = 200  # any cell is tried as a header, and a long one would be slow to match
# A column fits if this share of its distinct texts do. The rest are then faults to point out.
_FITTING_SHARE = 0.5
# A header looks misspelt if difflib finds it this similar to a name. Short names are left out,
# since one letter turns them into other words.
_MISSPELLING_SIMILARITY = 0.85
_MIN_MISSPELT_LENGTH = 5


class ColumnSpec(NamedTuple):
    """How to recognise one field. Each list of names is one string, with commas between them.

    Attributes:
        names: Headers that surely mean the field, in tiers from best to worst. The field's own name
            comes before them all. Two columns of one tier are a tie that the user must settle.
        hints: Headers that mean the field only if the cells fit, best first. For a field with no
            `names`, even its own name is only a hint.
        fits: Whether a cell could be of this field.
        cues: Phrases. As a last resort, a header with all the words of one means the field.
        unless: Words, with spaces between them, that cancel a cue.
        warn_if_unfit: Whether to warn of a column with one of these names whose cells do not fit.
    """

    names: tuple[str, ...] = ()
    hints: str = ""
    fits: Callable[[str], bool] = bool
    cues: str = ""
    unless: str = ""
    warn_if_unfit: bool = False

    def is_cued_by(self, header: str) -> bool:
        words = header_words(header)
        has_cue = any(header_words(cue) <= words for cue in self.cues.split(",") if cue)
        return has_cue and not words & header_words(self.unless)


# A kind of table's fields, by name. Where two could take the same column, the earlier does.
ColumnSpecs = Mapping[str, ColumnSpec]


class _SureName(NamedTuple):
    field: str
    tier: int


class _ColumnCandidate(NamedTuple):
    """A column that a field might take. The lowest rank wins."""

    rank: int
    position: int


_ColumnCandidates = dict[str, list[_ColumnCandidate]]  # by field


class Candidates(NamedTuple):
    """The columns that each field might take, by steps 2 to 5 of the module's docstring."""

    sure: _ColumnCandidates
    likely: _ColumnCandidates
    unfit: _ColumnCandidates
    cued: _ColumnCandidates

    def strengths(self, width: int) -> list[dict[str, float]]:
        """Return for each of so many columns how strongly it points to each field, from 0 to 8."""
        strengths: list[dict[str, float]] = [{} for _ in range(width)]
        # Each step has its strength, and loses a little with each rank, so as to keep their order.
        steps = (
            (self.sure, 8, 0.4),
            (self.likely, 6, 0.002),
            (self.unfit, 4, 0.1),
            (self.cued, 3.5, 0.1),
        )
        for tier, strength, per_rank in steps:
            for field, candidates in tier.items():
                for rank, position in candidates:
                    strengths[position].setdefault(field, strength - per_rank * rank)
        return strengths


def pair_names(firsts: str, seconds: str) -> str:
    """Follow each of some names by each of some others: "a,b" and "x," give "a x,a,b x,b"."""
    return ",".join(f"{a} {b}".strip() for a in firsts.split(",") for b in seconds.split(","))


@functools.lru_cache(maxsize=4096)
def simplify_name(name: str) -> str:
    """Strip a name of its case, unit, spaces and punctuation, and spell "cancel" with one l."""
    text = unicodedata.normalize("NFKC", name[:_MAX_NAME_LENGTH]).casefold().strip()
    return re.sub(r"[\W_]", "", _UNIT.sub("", text)).replace("cancell", "cancel")


class HeaderMatcher:
    """Matches rows of headers to the fields of one kind of table.

    Attributes:
        specs: The fields to look for.
        chosen: The header that `--column` gives for each field, or "" to leave the field unread.
    """

    def __init__(self, specs: ColumnSpecs, chosen: Mapping[str, str]) -> None:
        self.specs = specs
        self._sure_names: dict[str, _SureName] = {}
        # By simplified spelling and by set of words: the fields it may mean, each with its rank.
        self._ranks: dict[str | frozenset[str], dict[str, int]] = collections.defaultdict(dict)
        for field, spec in specs.items():
            self._index_names(field, spec)
        self.chosen: dict[str, str] = {}
        for ours, theirs in chosen.items():
            meant = self.guess_field(ours)
            if not meant:
                raise InputError(
                    f"--column {ours}={theirs}: before the = put one of {', '.join(specs)}"
                )
            self.chosen[meant] = theirs.strip()

    def guess_field(self, name: str) -> str | None:
        """Return the field that a name most likely stands for, whatever its cells."""
        if sure := self._sure_names.get(simplify_name(name)):
            return sure.field
        return next(iter(self._rank_fields(name)), None)

    def count_fields(self, row: Sequence[str]) -> int:
        """Count the fields that this row would name if it were the header."""
        fields = {self.guess_field(cell) for cell in row if any(map(str.isalpha, cell))} - {None}
        for ours, theirs in self.chosen.items():
            if theirs and find_header_positions(theirs, row):
                fields.add(ours)
        return len(fields)

    def find_candidates(
        self, header: Sequence[str], samples: Sequence[Sequence[str]]
    ) -> Candidates:
        """List the columns that each field might take, given some distinct texts of each."""

        def fits(field: str, position: int) -> bool:
            texts = samples[position]
            return sum(map(self.specs[field].fits, texts)) >= _FITTING_SHARE * len(texts)

        empty: _ColumnCandidates = collections.defaultdict(list)
        found = Candidates(empty.copy(), empty.copy(), empty.copy(), empty.copy())
        for position, name in enumerate(header):
            named = self._sure_names.get(simplify_name(name))
            if named and self.specs[named.field].names:
                tier = found.sure if fits(named.field, position) else found.unfit
                tier[named.field].append(_ColumnCandidate(named.tier, position))
            for field, rank in self._rank_fields(name).items():
                if fits(field, position):
                    found.likely[field].append(_ColumnCandidate(rank, position))
            for field, spec in self.specs.items():
                if spec.is_cued_by(name) and samples[position] and fits(field, position):
                    # The fewer other words a header has, the better.
                    found.cued[field].append(_ColumnCandidate(len(header_words(name)), position))
        return found

    def match(
        self, header: Sequence[str], candidates: Candidates, location: str, *, refuse_ties: bool
    ) -> dict[str, int]:
        """Find the column of each field, in the order that the module's docstring gives.

        Args:
            header: The name of each column.
            candidates: From `find_candidates`.
            location: Where the header is, for messages.
            refuse_ties: Whether two sure names for one field are an error, or the first wins.

        Returns:
            The position of each field that the table has.

        Raises:
            InputError: If a chosen header is missing, or two columns tie for one field.
        """
        positions: dict[str, int] = {}

        def take(field: str, tied: list[int]) -> None:
            if len(tied) > 1:
                raise _tie_error(field, [header[position] for position in tied], location)
            positions[field] = tied[0]

        def take_best(tier: _ColumnCandidates, *, refuse_ties: bool) -> None:
            for field in self.specs:
                free = [x for x in tier[field] if x.position not in positions.values()]
                if free and field not in positions and field not in self.chosen:
                    best = [x.position for x in free if x.rank == min(free).rank]
                    take(field, best if refuse_ties else best[:1])

        for ours, theirs in self.chosen.items():
            if theirs:
                take(ours, require_header(theirs, header, location, f"--column {ours}="))
        take_best(candidates.sure, refuse_ties=refuse_ties)
        take_best(candidates.likely, refuse_ties=False)
        take_best(candidates.unfit, refuse_ties=refuse_ties)
        take_best(candidates.cued, refuse_ties=False)
        return positions

    def find_misspelt(self, unused: Sequence[str], matched: Container[str]) -> dict[str, str]:
        """Map each unused header that looks like a misspelling of a missing field to that field."""
        missing = {field for field in self._missing(matched) if self.specs[field].names}
        wanted = [
            name
            for name, sure in self._sure_names.items()
            if sure.field in missing and len(name) >= _MIN_MISSPELT_LENGTH
        ]
        misspelt = {}
        for name in unused:
            if self._rank_fields(name):
                continue
            simple = simplify_name(name)
            if close := difflib.get_close_matches(simple, wanted, 1, _MISSPELLING_SIMILARITY):
                misspelt[name] = self._sure_names[close[0]].field
        return misspelt

    def find_unfit(self, unused: Sequence[str], matched: Container[str]) -> dict[str, str]:
        """Map each unused header that names a missing `warn_if_unfit` field to that field."""
        missing = [x for x in self._missing(matched) if self.specs[x].warn_if_unfit]
        # "Seat no" over 12A is a label, and was never meant for a count.
        unused = [name for name in unused if "number" not in header_words(name)]
        return {name: x for name in unused for x in missing if x in self._rank_fields(name)}

    def _index_names(self, field: str, spec: ColumnSpec) -> None:
        names = []
        for tier, listed in enumerate((field, *spec.names)):
            for name in listed.split(","):
                self._sure_names[simplify_name(name)] = _SureName(field, tier)
                names.append(name)
        for rank, name in enumerate(names + spec.hints.split(",")):
            if spelling := simplify_name(name):
                self._ranks[spelling].setdefault(field, rank)
            if words := header_words(name):
                self._ranks[words].setdefault(field, rank)

    def _rank_fields(self, name: str) -> dict[str, int]:
        """Return the fields that a header may mean, each with the header's rank among its names."""
        return self._ranks.get(header_words(name), {}) | self._ranks.get(simplify_name(name), {})

    def _missing(self, matched: Container[str]) -> list[str]:
        return [x for x in self.specs if x not in matched and x not in self.chosen]


def find_header_positions(name: str, header: Sequence[str]) -> list[int]:
    """Find the columns that the user means by a name: exactly or, failing that, nearly."""
    exact, simple = unicodedata.normalize("NFC", name), simplify_name(name)
    cells = [unicodedata.normalize("NFC", cell.strip()) for cell in header]
    positions = [position for position, cell in enumerate(cells) if cell == exact]
    if positions or not simple:
        return positions
    return [position for position, cell in enumerate(header) if simplify_name(cell) == simple]


def require_header(name: str, header: Sequence[str], location: str, flag: str) -> list[int]:
    """Find the columns that a flag names, and refuse a name that the header lacks."""
    if positions := find_header_positions(name, header):
        return positions
    raise InputError(
        f"{location}: no column is called {name!r}, which {flag} names: choose from "
        f"{quote_names(header)}"
    )


def _tie_error(field: str, names: list[str], location: str) -> InputError:
    has_duplicates = len(set(names)) < len(names)
    remedy = "rename one" if has_duplicates else f"choose with --column {field}=HEADER"
    return InputError(f"{location}: columns {quote_names(names)} could each be {field!r}: {remedy}")
