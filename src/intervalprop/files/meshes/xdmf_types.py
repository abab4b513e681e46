"""XDMF's names and numbers for the types of cell. Their nodes are in VTK's order."""

# By VTK's type. Those that XDMF numbers up to `LAST_SIZED` state their size in a mixed list.
TYPES = {
    1: (1, "Polyvertex"),
    3: (2, "Polyline"),
    7: (3, "Polygon"),
    5: (4, "Triangle"),
    9: (5, "Quadrilateral"),
    10: (6, "Tetrahedron"),
    14: (7, "Pyramid"),
    13: (8, "Wedge"),
    12: (9, "Hexahedron"),
    21: (34, "Edge_3"),
    28: (35, "Quadrilateral_9"),
    22: (36, "Triangle_6"),
    23: (37, "Quadrilateral_8"),
    24: (38, "Tetrahedron_10"),
    27: (39, "Pyramid_13"),
    26: (40, "Wedge_15"),
    32: (41, "Wedge_18"),
    25: (48, "Hexahedron_20"),
    33: (49, "Hexahedron_24"),
    29: (50, "Hexahedron_27"),
}
LAST_SIZED = 3
