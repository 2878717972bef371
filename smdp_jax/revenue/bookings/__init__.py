"""Dated resources, the bookings that take them, the demand to come, and what sales earn.

These records serve airlines and hotels alike. A *resource* is a flight or a cabin on a date, or a
type of room on a night, and a *unit* is one of its seats or rooms. A *route* is what comes again on
other dates: the flight's number, or the room type. Dates are days since 1970. All is NumPy.
"""
