"""The figure of a protocol, like Fig. 4 of the paper."""

import math

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from wavedesign import metrics
from wavedesign.core import Protocol, Region, Waveform
from wavedesign.errors import InputError
from wavedesign.metrics.analyze import analyze
from wavedesign.plots import panels, sequence_marks, space_figure, style
from wavedesign.plots.labels import shape_name, statement

_MOST_DRAWN = 12
_ROOM_FOR_LABELS = 1.55


def _kind(waveform: Waveform, with_shape: bool) -> str:
    """Its shape and its mixing time, where those set it apart."""
    shape = [shape_name(1 if waveform.g.ndim == 1 else analyze(waveform).b_delta or 0)] if with_shape else []
    mixing = waveform.timeline.mixing if waveform.timeline else 0
    return "\n".join(shape + [f"mixing {mixing:.4g} ms"] * bool(mixing))


def protocol(
    protocol: Protocol,
    region: Region | None = None,
    *,
    title: str = "",
    figure: Figure | SubFigure | None = None,
) -> Figure:
    """Plot where a protocol's waveforms lie in the space, beside the first twelve of them.

    Args:
        protocol: The protocol.
        region: A region to draw behind the points. By default, the protocol's own.
        title: A heading for the space.
        figure: An existing figure or subfigure to fill. It should have a constrained layout.

    Examples:
        >>> import wavedesign as wd
        >>> figure = wd.plots.protocol(wd.preset("paper-sde"))
    """
    if not isinstance(protocol, Protocol):
        raise InputError(f"This plot takes a Protocol, not {type(protocol).__name__}.")
    found, region = panels.named(protocol), region or protocol.region
    drawn = min(len(found), _MOST_DRAWN)
    columns = math.ceil(drawn / 6)
    rows = math.ceil(drawn / columns)
    # Each mixing time breaks the time axis elsewhere, so the panels cannot share it.
    stored = any(one.timeline and one.timeline.storage for one in found.values())
    spatial = any(one.g.ndim == 2 for one in found.values())
    margins: dict[str, float] = {}
    if figure is None:
        # Margins are set by hand, since an automatic layout would double the time to draw.
        width, height = 6 + 5 * columns, max(4.6, 0.9 + (1.5 if stored else 1.2) * rows)
        figure = style.new_figure(width, height, layout=None)
        margins = {
            "left": 0.75 / width,
            "right": 1 - (0.2 + 0.15 * (stored and spatial) + 0.05 * (stored or spatial)) / width,
            "wspace": 0.2,
            "hspace": 0.62 if stored else 0.42,
        }
        margins |= {"bottom": 0.55 / height, "top": 1 - 0.4 / height}
    grid = figure.add_gridspec(rows, 1 + columns, **margins)

    plane = figure.add_subplot(grid[:, 0])
    if region is not None:
        space_figure.draw_region(plane, region, facecolor=style.SHADE, edgecolor="black")
    earliest, latest = sequence_marks.span(found.values())
    highest = max(protocol.scanner.gmax if protocol.scanner else 0, *map(metrics.g_peak, found.values()))
    points: list[tuple[float, float]] = []
    for index, (name, one) in enumerate(found.items()):
        values = {"b": metrics.b(one), "gamma": metrics.gamma(one), "tau": metrics.tau(one)}
        point, tint = (float(values["gamma"]), float(values["tau"])), style.color(index)
        # One point in several shapes or sequences gets a ring for each further one.
        earlier = sum(np.allclose(point, other, rtol=0.01) for other in points)
        look = {
            "ms": 9 + 6 * earlier,
            "mec": tint if earlier else "white",
            "mfc": "none" if earlier else tint,
        }
        plane.plot(*point, style.MARKERS[index % 8], mew=1 + bool(earlier) / 2, clip_on=False, **look)  # type: ignore[arg-type]
        points.append(point)
        if index < drawn:
            axes = figure.add_subplot(grid[index % rows, 1 + index // rows])
            panels.gradient(one, protocol.scanner, axes=axes, **{} if one.g.ndim == 2 else {"color": tint})
            caption = name if name == f"waveform{index + 1}" else f"{index + 1}: {name}"
            facts = ",  ".join(statement(key, float(f"{value:.3g}")) for key, value in values.items())
            axes.set_title(f"{style.literal(caption, 18)}:  {facts}", loc="left", fontsize=8.5, y=1.0, pad=3)
            axes.set(ylim=(-1.12 * highest, 1.12 * highest))
            if not stored:
                axes.set_xlim(earliest, latest)
            # The events' labels stand above the limit.
            if axes.texts:
                axes.set_ylim(top=_ROOM_FOR_LABELS * float(highest))
            if kind := _kind(one, spatial):
                axes.text(1.01, 0.5, kind, transform=axes.transAxes, rotation=90, va="center", fontsize=8.5)
            if index % rows < rows - 1 and index < drawn - 1:
                axes.set_xlabel("")
                axes.tick_params(labelbottom=stored)
            else:
                limit = f", dashes: ±{protocol.scanner.gmax:g} mT/m" if protocol.scanner else ""
                key = "tan: stored" if stored else "gray: pause"
                axes.set_xlabel(f"time (ms)     [{key}{limit}]")
    if spatial:
        keys = [(Line2D([], [], color=style.color(i), ls=style.LINE_STYLES[i]), "xyz"[i]) for i in range(3)]
        style.legend(figure, keys, loc="upper right", ncols=3, borderaxespad=0)
    space_figure.number_points(plane, points[: 4 * _MOST_DRAWN])
    default = "Restriction–exchange space" if region is None else f"Region: {space_figure.describe(region)}"
    space_figure.frame(plane, title or default)
    return figure.figure
