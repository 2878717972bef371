"""Reading a fare table: a row for each fare class, with its fare and its demand.

`fare_table.read_fare_sheet` is the way in. One sheet may hold one flight, many departures or
cabins, or a network.

| To change | See |
|---|---|
| Which headers are recognised | `fare_columns` |
| How the numbers are checked, and their defaults | `fare_values` |
| How a sheet is divided into departures or cabins | `fare_groups` |
| How a network's legs are told | `fare_legs` |
| Whose word on the seats counts | `fare_seats` |
| How a table becomes a `Scenario` | `fare_scenario` |
"""
