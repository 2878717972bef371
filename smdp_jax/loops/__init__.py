"""The loop under training and evaluation: a `lax.scan` that can stop early, plain and fast."""
