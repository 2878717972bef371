"""Learners that keep a table with a row for each state. They take one transition at a time."""
