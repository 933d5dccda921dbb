"""`python -m rppg_jax` is `rppg-jax`."""

import sys

from rppg_jax.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
