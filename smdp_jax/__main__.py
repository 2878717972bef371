from smdp_jax.cli.main import main

main()
