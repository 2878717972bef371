"""The steps from a table to a history: naming its columns, and reading each shape of row."""
