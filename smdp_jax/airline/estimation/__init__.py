"""From arrays of bookings to scenarios and forecasts."""
