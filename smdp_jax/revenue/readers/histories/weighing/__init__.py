"""Choosing how to read a history, by weighing its headers and its values together.

A header is only a guess: "Room No" may be a count or the number on a door, and "Return date" may be
an airline's detail or the end of a stay. So each way to read the file is a `Reading`, which gives
each role to one column or to none. Every piece of evidence adds a weight, which is roughly the
logarithm of the odds that it gives, and the reading with the highest sum is taken (Good, 1950,
"Probability and the Weighing of Evidence"). The weights are set by judgement, not fitted:

| Weight | Means |
|--:|---|
| ±2 | A hint. Two readings that are closer than this both stay likely, and the user is told |
| ±4 to 6 | What a usual header says, or a pattern that few other columns would show |
| ±8 or more | What a sure header says, or what cannot be so under the reading |

| Module | Job |
|---|---|
| `profiles` | What each column holds, in a sample of rows |
| `reading` | A reading, what the rows come to under it, and a piece of evidence |
| `header_evidence` | The candidates for each role, and what their headers say |
| `date_evidence`, `amount_evidence`, `room_evidence` | What their values say |
| `search` | The likeliest readings |
| `verdict` | Reading the table in the best way, and telling the user of the others |

**To teach the reader something new**, write a function with `@evidence` in one of those modules.
"""
