"""Revenue management for airlines and hotels, built on the library."""
