"""Reading the files that analysts already have, as they were saved.

- `tables` reads any table: CSV, xlsx, Parquet or a data frame.
- `fares` reads a table with a row for each fare class.
- `histories` reads an export of bookings, and the side files that go with it.

Where a file is ambiguous, a reader stops with the line, the value and the flag that settles it.
"""
