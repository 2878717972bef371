"""Semi-Markov decision processes and airline seat control in JAX."""
