"""Planned policies and bounds: EMSR, and dynamic and linear programs."""
