"""From files to files: the work of the commands that open a checkpoint."""
