"""A steel cantilever of square section, as a stand-in for a real solver."""

WEIGHT = 7850 * 9.81  # N/m³


def cantilever(load: float, length: float, side: float, modulus: float) -> tuple[float, float]:
    """The tip deflection in mm and the root stress in MPa, under an end load and its own weight.

    The load is in N, the length and side in mm, and the modulus in MPa.
    """
    inertia, weight = side**4 / 12, WEIGHT * 1e-9 * side**2 * length
    deflection = (load / 3 + weight / 8) * length**3 / (modulus * inertia)
    return deflection, (load + weight / 2) * length * side / (2 * inertia)
