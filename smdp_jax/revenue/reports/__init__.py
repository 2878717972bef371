"""Showing results: in the terminal, and as JSON, CSV and HTML."""
