"""Reading any table as people save it. Each reader says which columns it wants.

A *header* is what the user's file calls a column, and a *field* is what we call it. A table is read
in four steps:

1. `sheets` turns a file or a data frame into rows of `cells`, with `xlsx_sheets` and `frames`.
2. `sheet_layout` finds the header and the rows of data, among titles, totals and notes.
3. `headers` tells which header stands for which field, with the help of `glossary`.
4. `open_table` runs those steps, and returns a `Table` of text.

`number_columns` then parses the columns of numbers that a reader asks for, and `date_text` parses a
single date. `row_sample` keeps some whole rows, for a reader that judges the other columns too.
What the user says about the file, such as its decimal mark, is a `TableFormat`.
"""
