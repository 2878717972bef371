"""One typical departure of a flight or a network: its numbers, its file format and its checks."""
