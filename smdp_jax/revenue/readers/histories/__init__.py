"""Booking histories, and the side files that go with them."""
