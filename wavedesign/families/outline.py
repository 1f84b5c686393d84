"""`outline`: the edge of the region that a fixed family reaches."""

import numpy as np

from wavedesign.core import PathLike, Scanner, Timing, polygons, units
from wavedesign.families.bulk import Demands
from wavedesign.families.subfamilies import fixed_family
from wavedesign.families.survey import GAMMA, Survey


def outline(
    family: str,
    b: units.Value,
    *,
    scanner: Scanner | PathLike | None = None,
    duration: units.Value = 120.0,
    pause: units.Value = 9.0,
    eta_d_max: units.Value | None = None,
    eta_k_max: units.Value | None = None,
    eta_diameter: units.Value = 20.0,
    eta_diffusivity: units.Value = 2.0,
    eta_rate: units.Value = 20.0,
) -> list[np.ndarray]:
    """The edge of the region in which a fixed family reaches `b` within the limits.

    The keywords are those of `Limits`.

    Args:
        family: ``sde``, ``dde``, ``ogse-cos`` or ``ogse-sin``.
        b: In ms/µm².

    Returns:
        Rings of [gamma, tau] in ms, largest first. One that lies inside another is a hole in it.

    Raises:
        InfeasibleError: If the region is empty. It says which limit excludes the family.

    Examples:
        >>> import wavedesign as wd
        >>> rings = wd.families.outline("sde", b=5)
        >>> round(max(gamma for gamma, tau in rings[0]))
        35
    """
    demands = Demands.of(units.parse("b", b), eta_d_max, eta_k_max, eta_diameter, eta_diffusivity, eta_rate)
    survey = Survey.of(fixed_family(family), Timing.of(scanner, duration, pause), demands)
    heights, row, ends = survey.intervals()
    rings = polygons.covering(heights, row, ends[..., GAMMA].min(axis=1), ends[..., GAMMA].max(axis=1))
    if not rings:
        raise survey.excluded()
    # Straight lines between the points are drawn on linear axes, so that is where the error is judged.
    rings = [polygons.simplified(ring, 1e-3 * np.ptp(ring, axis=0).min()) for ring in map(np.exp, rings)]
    return polygons.oriented([ring for ring in rings if len(ring) > 2])
