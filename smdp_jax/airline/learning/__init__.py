"""What a flight offers a learner: bins, features, networks and exploration."""
