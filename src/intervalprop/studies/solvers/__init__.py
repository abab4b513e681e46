"""What a study runs: a Python function, or any program."""
