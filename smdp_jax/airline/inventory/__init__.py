"""Dated resources, the bookings that take them, the demand to come, and what sales earn."""
