"""Files that hold a mesh with values at its nodes or cells."""
