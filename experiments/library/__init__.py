"""Experiments on the general library, and the problems that they and the tests use."""
