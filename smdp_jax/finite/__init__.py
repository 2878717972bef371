"""Finite models and their exact solvers."""
