"""Learners that keep a table with a row for each state."""
