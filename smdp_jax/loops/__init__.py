"""The loop under training, evaluating and simulating: a `lax.scan` that can stop early.

Call `dispatch.scan`. `plain_loop` says what it means, in JAX's documented functions alone.
`fast_loop` gives the same results sooner, and is used wherever it can be.
"""
