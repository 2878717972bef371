"""Experiments in revenue management, and the problems that they and the tests use."""
