from injex_jax.cli.main import run

run()
