"""A steel cantilever of square section under an end load, as a stand-in for a real solver."""


def cantilever(load: float, length: float, side: float, modulus: float) -> tuple[float, float]:
    """The tip deflection in m and the root stress in Pa, from inputs in N, m, m and Pa."""
    inertia = side**4 / 12
    return load * length**3 / (3 * modulus * inertia), load * length * side / (2 * inertia)
