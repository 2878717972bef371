"""The steps from a table to fares: its columns, the tables within it, and a network's legs."""
