"""From dated bookings to the requests that are still to come."""
