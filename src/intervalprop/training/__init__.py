"""Running Lightning: jobs, checkpoints and callbacks."""
