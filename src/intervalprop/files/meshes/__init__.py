"""Files that hold a mesh with values at its nodes or cells.

MED is read by meshio. The other readers are our own, since meshio 5.3.5 would give wrong values or
none. It takes the first step of an Exodus file, places Gmsh's values by their row and not their
number, and keeps the cells of only the last piece of a VTU. It also refuses polygonal data,
quadratic wedges, polyhedra among other cells, and the XDMF that FEniCS writes. The tests check our
readers on files that VTK, meshio and CalculiX write.
"""
