"""What a scenario is: its keys, checks and curves, and the built-in ones."""
