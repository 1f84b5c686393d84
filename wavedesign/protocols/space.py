"""`space`: the region that a family reaches."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from wavedesign import families
from wavedesign.core import Region, units
from wavedesign.errors import InputError
from wavedesign.optimizer.keywords import DesignKeywords, shows_keywords
from wavedesign.optimizer.limits import SHORTEST, Limits
from wavedesign.optimizer.solve import solve
from wavedesign.optimizer.target import FREE, Target
from wavedesign.optimizer.user_functions import with_scales
from wavedesign.protocols.edge import Frontier, Reached

Progress = Callable[[int, int], None]

_STRENGTH_POINTS = 48


@shows_keywords
def space(
    family: str = FREE,
    b: float | str = 5.0,
    *,
    edge_points: int = 64,
    strength: bool = False,
    seed: int = 0,
    progress: Progress | None = None,
    **keywords: Unpack[DesignKeywords],
) -> Region:
    """The points (Γ, τ) at which a family has a playable waveform of a given b.

    Args:
        family: ``fwf`` (free waveforms), ``sde``, ``dde``, ``ogse-cos`` or ``ogse-sin``.
        b: In ms/µm².
        edge_points: For free waveforms, how many points of the edge to find. Each is one optimization.
        strength: Also find the highest b at points across the region, for a plot's colors.
        seed: Seeds the starts of the searches.
        progress: Called with the steps done and their total.
        **keywords: `scanner`, `duration`, `eta_d_max` and the other attributes of `Limits`. A fixed
            family takes those of the scanner, the timing and η.

    Raises:
        InfeasibleError: If no waveform of the family reaches b within the limits.

    Examples:
        >>> import wavedesign as wd
        >>> region = wd.space("sde", b=5)
        >>> round(max(gamma for gamma, tau in region.boundary))
        35
    """
    family, b = units.parse_choice("family", family, families.FAMILIES), units.parse("b", b)
    count = units.parse_count("edge_points", edge_points, least=8, most=1000)
    seed, parsed = units.parse_count("seed", seed, least=0), Limits.of(**keywords)
    if parsed.te == SHORTEST:
        raise InputError("A region needs an echo time: at the shortest, it is a single point.")
    total = count * (family == FREE) + _STRENGTH_POINTS * strength
    report = progress or (lambda done, total: None)
    if family == FREE:
        parsed = with_scales(parsed, parsed.timing.duration / 8)
        edge = Frontier(b, parsed, seed).trace(count, lambda done, _: report(done, total))
        region = free_region(edge, b, parsed)
    else:
        boundary, *islands = families.outline(family, b, **fixed_family_keywords(family, parsed))
        region = Region(family, b, parsed.eta_d_max, parsed.eta_k_max, boundary, islands)
    if not strength:
        return region
    values = []
    for done, point in enumerate(_spread_over(region), total - _STRENGTH_POINTS):
        if found := solve(Target(point[0], point[1], family=family, seed=seed), parsed).design:
            values.append((*point, found.metrics.b))
        report(done + 1, total)
    return replace(region, strength=np.array(values)) if values else region


def free_region(edge: list[Reached], b: float, limits: Limits) -> Region:
    """The region within a traced edge."""
    ring = np.array([each.point for each in edge])
    return Region(FREE, b, limits.eta_d_max, limits.eta_k_max, ring, b_delta=limits.anisotropy)


def fixed_family_keywords(family: str, limits: Limits) -> dict[str, Any]:
    """The limits as `families` takes them, or an `InputError` for those that its regions cannot respect."""
    known = ("eta_d_max", "eta_k_max", "balance", "maxwell_max")
    if others := [each.name for each in limits.conditions(limits.timing) if each.name not in known]:
        raise InputError(
            f"The region of the family {family} cannot take {' or '.join(dict.fromkeys(others))} into "
            "account. Use the family fwf, or design at points of your own."
        )
    return limits.family_keywords() | limits.eta_keywords


def _spread_over(region: Region) -> np.ndarray:
    """Points inside a region, each as far as can be from the ones before."""
    corners = np.concatenate(region.rings)
    low, high = corners.min(axis=0), corners.max(axis=0)
    grid = np.stack(np.meshgrid(*np.linspace(low, high, 122)[1:-1].T), axis=-1).reshape(-1, 2)
    # The highest b falls steeply at the very edge, which so few points could only show as speckle.
    nudges = 0.025 * (high - low) * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
    inside = grid[np.all([region.contains(*(grid + nudge).T) for nudge in nudges], axis=0)]
    chosen, distance = [], np.full(len(inside), np.inf)
    for _ in range(min(_STRENGTH_POINTS, len(inside))):
        chosen.append(inside[distance.argmax()])
        distance = np.minimum(distance, np.linalg.norm((inside - chosen[-1]) / (high - low), axis=1))
    return np.array(chosen)
