"""Objectives, and the tabular and neural learners."""
