"""One view of a waveform on given axes: g(t), q(t), the spectrum, or q₄(t).

Each takes a waveform, or a mapping of names to waveforms, and returns the figure that it drew on.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wavedesign import metrics
from wavedesign.core import Array, Protocol, Scanner, Waveform, by_axis, find_pause, units
from wavedesign.formats.gather import gather
from wavedesign.plots import style
from wavedesign.plots.sequence_marks import mark_sequence

Waveforms: TypeAlias = Waveform | Mapping[str, Waveform] | Protocol

_COLUMNS = 1500
"""More than a panel has pixels, so that thinning a curve to this many columns does not show."""


def named(waveforms: Any) -> dict[str, Waveform]:
    """Checked waveforms by name. A lone one is named "", and a design stands for its waveform."""
    return {name: one.checked() for name, one in gather(waveforms, "").protocol.waveforms.items()}


def axes_or_new(axes: Axes | None, width: float = 6.0, height: float = 3.5) -> tuple[Figure, Axes]:
    """The given axes with their figure, or new ones."""
    axes = axes or style.new_figure(width, height).add_subplot()
    return axes.figure.figure, axes


def _envelope(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest sample in each narrow column of time, so that no peak is lost."""
    if t.size <= 4 * _COLUMNS:
        return t, y
    edges = np.unique(np.searchsorted(t, np.linspace(t[0], t[-1], _COLUMNS + 1)[:-1]))
    sizes = np.diff(edges, append=t.size)
    keep = [edges, edges + sizes - 1]
    for extreme in (np.minimum, np.maximum):
        hits = np.flatnonzero(y == np.repeat(extreme.reduceat(y, edges), sizes))
        keep.append(hits[np.searchsorted(hits, edges)])
    index = np.unique(np.concatenate(keep))
    return t[index], y[index]


def _thinned(waveform: Waveform, cells: int) -> Waveform:
    """A waveform with few samples and the same q at evenly spaced times: g is averaged over each cell."""
    if waveform.t.size <= 2 * cells:
        return waveform
    edges = np.linspace(waveform.t[0], waveform.t[-1], cells + 1)
    means = np.diff(metrics.q(waveform, edges), axis=0) / (units.Q_PER_AREA * (edges[1] - edges[0]))
    return Waveform(np.repeat(edges, 2)[1:-1], np.repeat(means, 2, axis=0))


def _periods(waveform: Waveform) -> float:
    """About how many periods the waveform holds: its duration times its root-mean-square frequency."""
    return float(np.ptp(waveform.t) / metrics.tau(waveform) / (2 * np.pi))


def _draw(
    waveforms: Mapping[str, Waveform],
    axes: Axes,
    curves: Callable[[Waveform], tuple[Array, Array]],
    line: Mapping[str, Any],
) -> None:
    """Color tells waveforms apart, and dashes the axes. With one waveform, color marks the axes too."""
    for index, (name, waveform) in enumerate(waveforms.items()):
        x, rows = map(np.asarray, curves(waveform))
        for axis, y in enumerate(rows):
            look = {
                "color": style.color(index if len(waveforms) > 1 else axis),
                "linestyle": style.LINE_STYLES[axis if len(rows) > 1 else index // len(style.COLORS) % 4],
                "linewidth": 1.4,
                "label": style.literal(f"{name} {'xyz'[axis] if len(rows) > 1 else ''}".strip()),
            }
            axes.plot(*_envelope(x, y), **{**look, **line})
    axes.margins(x=0)


def gradient(
    waveforms: Waveforms, scanner: Scanner | None = None, *, axes: Axes | None = None, **line: Any
) -> Figure:
    """Plot g(t), with the scanner's amplitude limit and, if the waveforms share it, their pause.

    RF events that they share are marked, and the time axis is broken in a long storage.
    Further keywords, such as ``color``, go to Matplotlib's ``plot``.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> figure = wd.plots.gradient(pair, wd.Scanner(gmax=80))
    """
    found = named(waveforms)
    figure, axes = axes_or_new(axes)
    starts, ends = np.array([find_pause(one) for one in found.values()]).T
    if ends.min() > starts.max():
        axes.axvspan(starts.max(), ends.min(), color=style.SHADE, linewidth=0, label="pause")
    axes.axhline(0, color="#BBBBBB", linewidth=0.6)
    if scanner is not None:
        limit = {"color": style.GRAY, "linewidth": 0.9, "linestyle": (0, (5, 3))}
        axes.axhline(scanner.gmax, label=f"±{scanner.gmax:g} mT/m", **limit)  # type: ignore[arg-type]
        axes.axhline(-scanner.gmax, **limit)  # type: ignore[arg-type]
    mark_sequence(axes, found.values(), labels=True)
    _draw(found, axes, lambda one: (one.t, by_axis(one)), line)
    # The events' labels stand above the limit.
    axes.margins(y=0.09)
    style.tidy(axes, "time (ms)", "g (mT/m)")
    return figure


def q(waveforms: Waveforms, *, axes: Axes | None = None, **line: Any) -> Figure:
    """Plot q(t). Further keywords go to Matplotlib's ``plot``.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> figure = wd.plots.q(pair, color="black")
    """

    def curves(one: Waveform) -> tuple[Array, Array]:
        # q is curved between samples, so a waveform given by its corners needs more of them.
        t = np.union1d(one.t, np.linspace(one.t[0], one.t[-1], 500)) if one.t.size < 2000 else None
        values = metrics.q(one, t)
        return one.t if t is None else t, values.reshape(len(values), -1).T

    figure, axes = axes_or_new(axes)
    axes.axhline(0, color="#BBBBBB", linewidth=0.6)
    mark_sequence(axes, (found := named(waveforms)).values(), labels=False)
    _draw(found, axes, curves, line)
    style.tidy(axes, "time (ms)", "q (rad/µm)")
    return figure


def spectrum(
    waveforms: Waveforms,
    *,
    eta_diameter: float = 20.0,
    eta_diffusivity: float = 2.0,
    axes: Axes | None = None,
    **line: Any,
) -> Figure:
    """Plot the encoding power |q(ω)|², scaled to an area of 1 over ω ≥ 0, and mark ω_thr.

    The area to the right of ω_thr is ηd, for a cylinder of `eta_diameter` in µm and D₀ of
    `eta_diffusivity` in µm²/ms. A lone waveform with three axes shows each one's part too.
    Further keywords go to Matplotlib's ``plot``.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> figure = wd.plots.spectrum(pair, eta_diameter=10)
    """
    found = named(waveforms)
    pore = units.parse("diameter", eta_diameter), units.parse("diffusivity", eta_diffusivity)
    threshold = float(metrics.omega_threshold(*pore))
    # √Vω is the root-mean-square frequency, so at least 8/9 of the power lies below three times it.
    highest = max(1.3 * threshold, *(3e3 / float(metrics.tau(one)) for one in found.values()))

    def curves(one: Waveform, each_axis: bool = False) -> tuple[Array, Array]:
        periods = 1e-3 * highest * np.ptp(one.t) / (2 * np.pi)
        omega = np.linspace(0, highest, int(np.clip(10 * periods, 200, 1500)))
        coarse = _thinned(one, int(np.clip(16 * periods, 128, 4000)))
        parts = [Waveform(coarse.t, g) for g in by_axis(coarse)] if each_axis else [coarse]
        return omega, np.array([metrics.power_spectrum(part, omega) for part in parts]) / (
            np.pi * metrics.b(one)
        )

    figure, axes = axes_or_new(axes)
    label = f"ωₜₕᵣ = {threshold:.3g} rad/s"
    axes.axvline(threshold, color="black", linewidth=1, linestyle=":", label=label)
    if [one.g.ndim for one in found.values()] == [2]:
        _draw(found, axes, lambda one: curves(one, each_axis=True), {"linewidth": 1})
        line = {"color": style.GRAY} | line
    _draw(found, axes, curves, line)
    if len(found) == 1:
        omega, power = axes.lines[-1].get_data()
        beyond = np.append(threshold, np.compress(np.greater(omega, threshold), omega))
        tint = axes.lines[-1].get_color()
        axes.fill_between(beyond, np.interp(beyond, omega, power), color=tint, alpha=0.2, linewidth=0)  # type: ignore[arg-type]
    axes.set_ylim(bottom=0, auto=True)
    style.tidy(axes, "ω (rad/s)", "|q(ω)|² / πb (ms)")
    return figure


def q4(waveforms: Waveforms, *, axes: Axes | None = None, **line: Any) -> Figure:
    """Plot 2q₄(t)/b², which has an area of 1 and the mean Γ. Further keywords go to Matplotlib's ``plot``.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> figure = wd.plots.q4(pair)
    """

    def curves(one: Waveform) -> tuple[Array, Array]:
        periods = _periods(one)
        lag = np.linspace(0, np.ptp(one.t), int(np.clip(20 * periods, 100, 400)))
        coarse = _thinned(one, int(np.clip(24 * periods, 64, 1000)))
        return lag, 2 * metrics.q4(coarse, lag)[None] / metrics.b(coarse) ** 2

    figure, axes = axes_or_new(axes)
    _draw(named(waveforms), axes, curves, line)
    axes.set_ylim(bottom=0, auto=True)
    style.tidy(axes, "lag t (ms)", "2 q₄(t) / b² (1/ms)")
    return figure
