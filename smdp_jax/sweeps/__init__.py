"""Many seeds over a grid of settings, on every device and host, resumable from a folder."""
