"""Finding the likeliest readings of a history.

It is a beam search. Roles are given out one at a time, and a piece of evidence is added once all
the roles that it looks at have their columns. Between groups of roles, the beam is cut back to the
best reading for each choice of each role, so that the rivals of the winner survive to the end.
"""

from typing import NamedTuple

from smdp_jax.revenue.readers.histories.weighing import (
    amount_evidence,
    date_evidence,
    header_evidence,
    room_evidence,
)
from smdp_jax.revenue.readers.histories.weighing.profiles import Profile
from smdp_jax.revenue.readers.histories.weighing.reading import (
    IMPOSSIBLE,
    Evidence,
    Finding,
    Reading,
    Sample,
)

# The roles of a group can be judged only together. Later ones can make up at most `_BEAM_WIDTH`.
_GROUPS = (
    ("flight", "start", "booked", "lead", "end", "nights"),
    ("status", "cancelled_on", "changed_on", "no_show"),
    ("size",),
    ("price", "is_total"),
    ("room",),
    ("product",),
)
_BEAM_WIDTH = 6.0
_HOPELESS = 40.0  # within a group, a reading that is this far behind is dropped at once
_ORDER = [role for group in _GROUPS for role in group]
_ALL_EVIDENCE = [
    each
    for module in (header_evidence, date_evidence, amount_evidence, room_evidence)
    for each in vars(module).values()
    if isinstance(each, Evidence)
]


class Weighed(NamedTuple):
    """A reading, and the sum of the evidence for it."""

    reading: Reading
    weight: float


class Scales:
    """Weighs the readings of one file. Each test runs once for the same columns."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._findings: dict[tuple[object, ...], Finding] = {}

    def list_findings(self, reading: Reading) -> list[Finding]:
        """Return every piece of evidence on a whole reading, always in the same order."""
        return [self._weigh(test, reading) for test in _ALL_EVIDENCE]

    def find_likeliest(self) -> list[Weighed]:
        """Return the best reading, and then the best with each other choice, in order."""
        found = [each for lodging in (False, True) for each in self._search(lodging)]
        return sorted(found, key=lambda each: -each.weight)

    def _search(self, lodging: bool) -> list[Weighed]:
        beam = [Weighed(Reading(lodging), 0.0)]
        for group in _GROUPS:
            for role in group:
                beam = self._give_out(role, beam, lodging)
            beam = _keep_best_of_each_choice(beam)
        return beam

    def _give_out(self, role: str, beam: list[Weighed], lodging: bool) -> list[Weighed]:
        """Extend each reading by each candidate for a role."""
        tests = [test for test in _ALL_EVIDENCE if _last_role(test) == role]
        is_flag = isinstance(Reading._field_defaults[role], bool)
        choices = (
            [False, True]
            if is_flag
            else header_evidence.list_candidates(self.sample, role, lodging)
        )
        extended = []
        for reading, weight in beam:
            for choice in choices:
                if not isinstance(choice, Profile) or len(choices) == 1 or not reading.uses(choice):
                    new = reading.with_choice(role, choice)
                    extended.append(Weighed(new, weight + self._add_up(tests, new)))
        least = max(each.weight for each in extended) - _HOPELESS
        return [each for each in extended if each.weight >= least]

    def _add_up(self, tests: list[Evidence], reading: Reading) -> float:
        total = 0.0
        for test in tests:
            total += self._weigh(test, reading).weight
            if total == IMPOSSIBLE.weight:
                break
        return total

    def _weigh(self, test: Evidence, reading: Reading) -> Finding:
        choices = [getattr(reading, role) for role in test.roles]
        key = (test.weigh, *choices)
        if key not in self._findings:
            self._findings[key] = test.weigh(self.sample, *choices)
        return self._findings[key]


def _last_role(test: Evidence) -> str:
    return max((x for x in test.roles if x in _ORDER), key=_ORDER.index, default=_ORDER[0])


def _keep_best_of_each_choice(beam: list[Weighed]) -> list[Weighed]:
    beam = sorted(beam, key=lambda each: -each.weight)
    seen: set[tuple[int, object]] = set()
    kept = []
    for each in beam:
        choices = set(enumerate(each.reading))
        if each.weight >= beam[0].weight - _BEAM_WIDTH and not choices <= seen:
            kept.append(each)
            seen |= choices
    return kept
