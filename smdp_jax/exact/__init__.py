"""Finite models, and the solvers that give their exact values and optimal policies."""
