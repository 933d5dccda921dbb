"""The `rppg-jax` command: argument parsing and printing only.

Each command's module has `add_parser(subparsers)`, which sets `run`: a function from the parsed arguments to the exit
status. Slow imports belong inside `run`.
"""
