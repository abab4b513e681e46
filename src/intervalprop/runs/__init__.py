"""From a file as a solver left it to one table of the runs that can be learnt from."""
