"""Invented exports in the layouts of common booking systems, each with its true totals."""
