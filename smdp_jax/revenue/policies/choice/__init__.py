"""Policies and upper bounds for customers who choose among the classes on offer."""
