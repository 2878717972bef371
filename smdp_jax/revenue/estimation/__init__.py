"""Estimating a scenario, or a choice model, from recorded bookings."""
