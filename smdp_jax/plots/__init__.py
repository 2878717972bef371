"""Plots for a user's own process: of a `run`, and of a `policy`."""
