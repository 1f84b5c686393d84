"""The restriction–exchange space: regions, and the waveforms that lie in it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from wavedesign import metrics
from wavedesign.core import Region, polygons
from wavedesign.errors import InputError
from wavedesign.families import Samples
from wavedesign.families.subfamilies import LABELS
from wavedesign.plots import panels, style
from wavedesign.plots.labels import shape_name, statement


def space(
    regions: Region | Sequence[Region] | Mapping[str, Region] = (),
    overlay: Any = None,
    *,
    outlines: Region | Sequence[Region] | Mapping[str, Region] = (),
    color_by_b: bool | None = None,
    title: str = "",
    legend: bool = True,
    axes: Axes | None = None,
) -> Figure:
    """Plot regions on the paper's axes, Γ and τ in ms.

    Args:
        regions: Filled regions, such as one for each family or shape. A mapping gives their labels.
        overlay: What to mark: a waveform, a design, a protocol, `families.Samples`, or a list of those,
            or a mapping of labels to those. The waveforms of a protocol are numbered.
        outlines: Regions drawn as lines only, such as those within limits on ηd or ηk. They take the
            color of the filled region of their family and shape, and each limit has its own dashes.
        color_by_b: Color the first region that has a `strength` by the highest b. By default, if one has.
        title: A heading. By default, the b-value that the regions share.
        legend: Whether to add a legend, which goes beside the axes.
        axes: Existing axes to draw on.

    Examples:
        >>> import wavedesign as wd
        >>> figure = wd.plots.space(wd.space("sde", b=5), overlay=wd.preset("paper-sde"))
    """
    filled, lines = _labeled(regions, "regions"), _labeled(outlines, "outlines")
    everything = [region for _, region in filled + lines]
    marks = _groups(overlay)
    if not everything and not marks:
        raise InputError("There is no region or waveform to plot.")
    colored = next((region for _, region in filled if region.strength is not None), None)
    if color_by_b and colored is None:
        raise InputError("To be colored by the highest b, a region needs its strength computed.")
    colored = None if color_by_b is False else colored

    figure, axes = panels.axes_or_new(axes, 8.5, 5.5)
    same_b = len({region.b for region in everything}) == 1
    shapes = any(region.b_delta != 1 for region in everything)
    keys: list[tuple[Any, str]] = []
    tints: dict[tuple[str, float], str] = {}
    # Large regions go behind small ones.
    depths = np.argsort(np.argsort([-region.area for _, region in filled]))
    for index, (label, region) in enumerate(filled):
        tint = "black" if region is colored else style.color(index)
        tints.setdefault((region.family, region.b_delta), tint)
        face = "none" if colored is not None else to_rgba(tint, 0.18)
        patch = draw_region(axes, region, facecolor=face, edgecolor=tint, zorder=1.1 + depths[index] / 100)
        if region is colored:
            _color_by_strength(axes, region, patch)
        keys.append((patch, label or describe(region, same_b, shapes)))
    limits = list(dict.fromkeys((region.eta_d_max, region.eta_k_max, region.b) for _, region in lines))
    for label, region in lines:
        tint = tints.setdefault(
            (region.family, region.b_delta), style.color(len(filled) + len(tints)) if tints else "black"
        )
        dashes = _DASHES[limits.index((region.eta_d_max, region.eta_k_max, region.b)) % len(_DASHES)]
        patch = draw_region(axes, region, facecolor="none", edgecolor=tint, linestyle=dashes, zorder=2)
        # A pale band along the inside tells which side of the line keeps the limit.
        band = draw_region(axes, region, facecolor="none", edgecolor=to_rgba(tint, 0.14), zorder=1.9)
        band.set(linewidth=9, clip_path=patch)
        (key,) = axes.plot([], [], color=tint, linestyle=dashes, linewidth=1.3)
        keys.append((key, label or describe(region, same_b, shapes)))
    for index, (label, source) in enumerate(marks):
        tint = "black" if len(marks) == 1 and everything else style.color(len(filled) + index)
        keys.append((_mark(axes, source, tint, style.MARKERS[index % len(style.MARKERS)]), label))

    frame(axes, title or (statement("b", everything[0].b) if same_b else ""))
    if legend:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
        if colored is not None:
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.12), "ncols": 3}
        style.legend(axes, [key for key in keys if key[1]], **place)
    return figure


_DASHES = ((0, (6, 2)), (0, (3, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (10, 4)), (0, (5, 2, 1, 2, 1, 2)))


def frame(axes: Axes, title: str = "") -> None:
    """Label the axes of the space, and show what they hold from the origin."""
    axes.set_xlim(0, 1.1 * axes.dataLim.x1)
    axes.set_ylim(0, 1.1 * axes.dataLim.y1)
    style.tidy(axes, "exchange weighting Γ (ms)", "τ = 1/√Vω (ms)", title)


def draw_region(axes: Axes, region: Region, **look: Any) -> PathPatch:
    """Add all rings of a region as one patch."""
    rings = [Path(np.vstack([ring, ring[:1]]), closed=True) for ring in polygons.oriented(region.rings)]
    patch = PathPatch(Path.make_compound_path(*rings), linewidth=1.3, joinstyle="round", **look)
    axes.add_artist(patch)
    axes.update_datalim(np.concatenate(region.rings))
    return patch


def number_points(axes: Axes, points: Sequence[tuple[float, float]], tint: str = "black") -> None:
    """Write 1, 2, … beside the points. Those that would print over each other share one label."""
    reach = 0.025 * np.max([*points, (axes.dataLim.x1, axes.dataLim.y1)], axis=0)
    groups: dict[tuple[float, float], list[int]] = {}
    for number, point in enumerate(points, 1):
        near = (first for first in groups if (abs(np.subtract(first, point)) < reach).all())
        groups.setdefault(next(near, point), []).append(number)
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for point, numbers in groups.items():
        label = ", ".join(map(str, numbers[:6])) + ("…" if len(numbers) > 6 else "")
        axes.annotate(label, point, (6, 5), textcoords="offset points", color=tint, path_effects=halo)


def _labeled(regions: Any, name: str) -> list[tuple[str, Region]]:
    if isinstance(regions, Mapping):
        pairs = [(str(label), region) for label, region in regions.items()]
    else:
        listed = regions if isinstance(regions, list | tuple) else [] if regions is None else [regions]
        pairs = [("", region) for region in listed]
    for _, region in pairs:
        if not isinstance(region, Region):
            raise InputError(f"{name} must be regions from wd.space, not {type(region).__name__}.")
    return pairs


def describe(region: Region, same_b: bool = False, shapes: bool = False) -> str:
    """A region's family and limits, with its b and its shape where those set it apart."""
    parts = [LABELS.get(region.family, region.family)]
    parts += [shape_name(region.b_delta)] if shapes or region.b_delta != 1 else []
    parts += [] if same_b else [f"b = {region.b:g}"]
    limits = {"ηd": region.eta_d_max, "ηk": region.eta_k_max}
    return ", ".join(parts + [f"{name} ≤ {limit:g}" for name, limit in limits.items() if limit is not None])


def _groups(overlay: Any) -> list[tuple[str, Any]]:
    """Each group of marks, with its label."""
    if isinstance(overlay, Mapping):
        return [(str(label), source) for label, source in overlay.items()]
    if isinstance(overlay, list | tuple):
        return [(f"{_kind(source)} {index}", source) for index, source in enumerate(overlay, 1)]
    return [] if overlay is None else [(_kind(overlay), overlay)]


def _kind(source: Any) -> str:
    return type(source).__name__.lower()


def _mark(axes: Axes, source: Any, tint: str, marker: str) -> Any:
    if isinstance(source, Samples):
        cloud = {"markersize": 1.5, "markeredgewidth": 0, "alpha": 0.5, "rasterized": True, "zorder": 1.8}
        axes.plot(source.gamma, source.tau, "o", color=tint, **cloud)  # type: ignore[arg-type]
        return axes.plot([], [], "o", color=tint, markersize=3)[0]
    points = [(float(metrics.gamma(one)), float(metrics.tau(one))) for one in panels.named(source).values()]
    if 1 < len(points) <= 12:
        number_points(axes, points, tint)
    look = {"markersize": 7.5, "markeredgecolor": "white", "markeredgewidth": 0.7, "clip_on": False}
    return axes.plot(*np.transpose(points), marker, color=tint, zorder=3, **look)[0]  # type: ignore[arg-type]


def _color_by_strength(axes: Axes, region: Region, outline: PathPatch) -> None:
    from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter
    from scipy.interpolate import RBFInterpolator

    assert region.strength is not None
    known = region.strength[np.isfinite(region.strength).all(axis=1) & (region.strength[:, 2] > 0)]
    if not len(known):
        raise InputError("The region's strength holds no positive b.")
    edge = np.concatenate(region.rings)
    low, high = edge.min(axis=0), edge.max(axis=0)
    grid = np.stack(np.meshgrid(*np.linspace(low, high, 300).T), axis=-1)
    # Points on one line cannot fix a plane's tilt.
    tilted = np.linalg.matrix_rank(known[:, :2] - known[0, :2]) == 2
    surface = RBFInterpolator(
        known[:, :2], np.log(known[:, 2]), smoothing=1e-9, kernel="linear", degree=int(tilted)
    )
    values = surface(grid.reshape(-1, 2)).reshape(grid.shape[:2])
    strongest = max(known[:, 2].max(), 1.01 * region.b)
    logarithmic = strongest > 5 * region.b
    image = axes.imshow(
        np.exp(values),
        extent=(low[0], high[0], low[1], high[1]),
        origin="lower",
        aspect="auto",
        cmap=style.COLORMAP,
        norm=(LogNorm if logarithmic else Normalize)(region.b, strongest),
        alpha=0.8,
    )
    image.set_clip_path(outline)
    bar = axes.figure.colorbar(image, ax=axes, label="highest b (ms/µm²)")
    if logarithmic:
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        bar.ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
