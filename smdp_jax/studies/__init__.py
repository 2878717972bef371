"""Whole jobs that return results."""
