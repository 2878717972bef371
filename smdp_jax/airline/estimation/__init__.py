"""From arrays of bookings to scenarios and choice models."""
