"""`far_apart`: four waveforms far apart in the region that a fixed family reaches."""

import numpy as np

from wavedesign.core import PathLike, Scanner, Timing, Waveform, units
from wavedesign.errors import InfeasibleError
from wavedesign.families import bulk
from wavedesign.families.bulk import Demands
from wavedesign.families.subfamilies import fixed_family
from wavedesign.families.survey import GAMMA, SUBFAMILY, TAU, Survey, U, V


def _spread(points: np.ndarray) -> list[int]:
    """Four points on the convex hull with the largest product of distances, in the order of a cross."""
    from scipy.spatial import ConvexHull

    planes = ConvexHull(points, qhull_options="QJ").equations
    depth = -(points @ planes[:, :2].T + planes[:, 2]).max(axis=1)
    (hull,) = np.nonzero(depth <= 2e-3 * np.ptp(points, axis=0).min() + 1e-6)
    apart = np.log(np.linalg.norm(points[hull, None] - points[hull], axis=-1) + 1e-12)
    rng = np.random.default_rng(0)
    trials = rng.integers(hull.size, size=(32, 4))
    for index in list(range(4)) * 6:
        trials[:, index] = apart[np.delete(trials, index, axis=1)].sum(axis=1).argmax(axis=1)
    best = hull[max(trials, key=lambda four: np.triu(apart[np.ix_(four, four)], 1).sum())]
    left, *between, right = sorted(best, key=lambda index: points[index, 0])
    lower, upper = sorted(between, key=lambda index: points[index, 1])
    return [left, upper, right, lower]


def far_apart(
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
) -> list[Waveform]:
    """Four waveforms on the convex hull of a fixed family's region. The arguments are those of `outline`.

    They have the largest product of their six distances, in the plane of Γ and τ. The first has the
    lowest Γ and the third the highest, and the second has a higher τ than the fourth.

    Returns:
        Waveforms like those of `aim`, at full strength. Each has at least `b`, and keeps the limits.

    Raises:
        InfeasibleError: If the region is empty. It says which limit excludes the family.

    Examples:
        >>> import wavedesign as wd
        >>> len(wd.families.far_apart("sde", b=5))
        4
    """
    demands = Demands.of(units.parse("b", b), eta_d_max, eta_k_max, eta_diameter, eta_diffusivity, eta_rate)
    timing = Timing.of(scanner, duration, pause)
    survey = Survey.of(fixed_family(family), timing, demands)

    def passes(one: Waveform) -> bool:
        values = bulk.measure(one, tuple(demands.etas), demands, timing.duration, compiled=False)
        return bool((demands.margins(values) > 1e-6).all())

    # The grid and the raster each move the edge a little, so step inward until the real waveforms pass.
    for safety in 2e-4 * 2.0 ** np.arange(12):
        _, row, ends = survey.intervals(safety)
        row, ends = row.repeat(2), ends.reshape(-1, ends.shape[-1])
        order = np.lexsort((ends[:, GAMMA], row))
        changes = np.diff(row[order]) > 0
        outer = ends[order[np.append(True, changes) | np.append(changes, True)]]
        chosen = outer[_spread(np.exp(outer[:, [GAMMA, TAU]]))]
        found = [
            survey.subfamilies[round(end[SUBFAMILY])].on_raster(*end[[U, V]].clip(0, 1)) for end in chosen
        ]
        if all(map(passes, found)):
            return found
    raise InfeasibleError(
        f"On a raster of {timing.raster:g} ms, the waveforms do not keep the limits. Use a finer raster."
    )
