"""Where a dish images a ray, apart from the blur of its facets."""

from modelcli.kernel import inlined


@inlined
def aberration(
    x: float, y: float, u: float, v: float, coma: float, radius: float, inverse_focus: float
) -> tuple[float, float]:
    """How far from its direction (`x`, `y`) the camera sees a ray that meets the mirror at (`u`, `v`). In rad and m.

    `coma` is 1 / (2 × focal length)², and `inverse_focus` is 1 / the distance that is sharp. The coma is that of third
    order, less its mean over a mirror of this `radius`, which the effective focal length has taken up.
    """
    stretch = coma * (u * u + v * v - radius**2)
    outward = 2 * coma * (u * x + v * y) + inverse_focus
    return stretch * x + outward * u, stretch * y + outward * v
