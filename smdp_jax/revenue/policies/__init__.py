"""Policies and upper bounds that are computed from a scenario."""
