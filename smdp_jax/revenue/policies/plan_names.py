"""The names of the planned policies, which the command line lists without loading JAX."""

FLIGHT_PLANS = ("emsr-a", "emsr-b", "emsr-b-resolved", "dp")
NETWORK_PLANS = ("dlp", "lagrangian")
