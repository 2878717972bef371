"""What the readers of fare tables, histories and side files add to `smdp_jax.tables`.

`date_columns` parses columns of dates, and `time_zones` makes instants local. `splits` finds the
columns that divide a file among routes, hotels or cabins, `side_files` opens a table that goes with
a history, `date_ranges` reads the ranges of dates in such a table or in a flag, and
`relative_dates` reads "yesterday" and "+120".
"""
