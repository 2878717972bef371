"""`python -m smdp_jax` runs the command line, as `smdp-jax` does."""

from smdp_jax.cli.main import main

main()
