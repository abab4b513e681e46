"""One module for each command: `declare` adds its options, and `run` calls and prints.

They import their work only once they run, so that `--help` is quick.
"""
