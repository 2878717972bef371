"""What this library stores, and opens again: scenarios, policies and their schemas."""
