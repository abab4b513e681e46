"""From a command line and YAML to objects."""
