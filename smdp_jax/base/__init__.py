"""What every other package builds on: types, errors, pytrees and stored names."""
