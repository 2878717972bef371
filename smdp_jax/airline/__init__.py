"""Flights and networks: scenarios, the simulator, and planned controls."""
