"""The booking process of a scenario, and what a policy sees of it."""
