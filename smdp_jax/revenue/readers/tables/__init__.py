"""Reading any table as people save it. Nothing here knows of fares or bookings.

A *header* is what the user's file calls a column, and a *field* is what we call it. A table is read
in four steps:

1. `sheets` turns a file or a data frame into rows of text.
2. `sheet_layout` finds the header and the rows of data, among titles, totals and notes.
3. `headers` tells which header stands for which field, with the help of `glossary`.
4. `open_table` runs those steps, and returns a `Table` of text.

`number_columns` and `date_columns` then parse the columns that a reader asks for. What the user
says about the file, such as its decimal mark, is a `TableFormat`.
"""
