"""The command line, `smdp-jax`. It holds flags only.

A command turns its flags into the arguments of a workflow, and hands the result to
`revenue.reports`. It imports both only once it is called, so help and usage errors need no JAX.
"""
