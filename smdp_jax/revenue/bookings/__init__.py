"""Recorded bookings, dated resources, and the demand that is still to come."""
