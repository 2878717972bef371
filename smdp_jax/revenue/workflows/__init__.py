"""One whole job for each command, as a function that returns its result."""
