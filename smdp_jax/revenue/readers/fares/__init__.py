"""Fare tables, which have a row for each fare class."""
