"""The model of one typical departure: a flight or a network, and its file."""
