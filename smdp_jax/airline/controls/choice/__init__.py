"""Planned policies and bounds for customers who choose."""
