"""Reading users' tables as they were saved."""
