"""The scripts behind the results in docs/, and tools that check the package."""
