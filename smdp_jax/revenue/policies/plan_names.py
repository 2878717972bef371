"""The names of the planned policies. They stand apart so that `--help` need not load JAX."""

FLIGHT_PLANS = ("emsr-a", "emsr-b", "emsr-b-resolved", "dp")  # for one leg only
NETWORK_PLANS = ("dlp", "lagrangian")  # for any number of legs
