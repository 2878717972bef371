"""Reading a booking history of any shape, and the side files that go with it.

A row of an export may be a booking, an offer made to a customer, or a *snapshot*: a count of
bookings on some day before departure. `history_file.read_history` turns each into `Bookings`:

| Step | Modules |
|---|---|
| Recognise the columns | `history_columns` lists them all. **Start there to add one** |
| Check them by their values, and find the others | `column_roles`, `weighing`, `wide_curves` |
| Parse what each row says | `history_rows`, `row_times`, `local_days`, `row_amounts` |
| Tell what became of each | `booking_status`, `unknown_statuses` |
| Give each row its class and its resource | `row_classes`, `row_routes` |
| Set some rows aside | `row_faults`, `row_outliers`, `room_sharers` |
| Tell what the rows sell | `row_sales`, `snapshot_rows`, `offer_rows` |
| Join those sales into requests | `request_assembly` |
| Warn of what may mislead | `history_warnings`, `export_checks`, `occupancy_check` |

What a user gives beside a history is read by `capacities`, `calendar_file`, `closures_file`,
`rules_file` and `overrides`. `new_flights` adds the flights that only an inventory has.

The code uses an airline's words. For a hotel, a departure is a night and a seat is a room, and
messages take those words from `column_roles.words_for`.

The steps pass these names to each other:

- `table`: the file's columns, as text.
- `records`: what each of its rows says, as a `HistoryRows`.
- `rows`: the indices of the rows that count. The shape [rows], though, is all rows of the table.
- `product`: each row's fare class.
- `notes`: the assumptions made so far, which the user is shown.
"""
