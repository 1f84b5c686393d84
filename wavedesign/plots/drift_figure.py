"""The signal at b = 0 over a scan, and the drift that was found in it."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from wavedesign.fitting.images.maps import Maps
from wavedesign.plots import style

_LEAST_RANGE = 1.0
"""The axis spans at least this many percent to each side, so that noise does not look like drift."""


def drift(result: Maps) -> Figure:
    """Plot the mean signal of each volume at b = 0 against its number, with the fitted curve."""
    found = result.drift
    curve, volumes = np.array(found["curve"]), np.array(found["volumes"], int)
    numbers, measured = np.arange(curve.size) + 1.0, np.array(found["measured"])
    figure = style.new_figure(8.0, 2.8, layout=None)
    axes = figure.add_axes((0.09, 0.18, 0.89, 0.68))
    axes.axhline(0, color=style.GRAY, linewidth=0.6)
    (points,) = axes.plot(numbers[volumes], 100 * (measured - 1), "o", color=style.color(0), markersize=4)
    entries = [(points, "measured")]
    if (curve != 1).any():
        # Each run starts anew at 1, where the line must not join the end of the one before.
        starts = np.flatnonzero((curve[1:] == 1) & (curve[:-1] != 1)) + 1
        broken = (np.insert(each, starts, np.nan) for each in (numbers, 100 * (curve - 1)))
        entries.append((axes.plot(*broken, color=style.color(1), zorder=1)[0], "fitted drift"))
    if found["status"] == "corrected":
        corrected = 100 * (measured / curve[volumes] - 1)
        (rings,) = axes.plot(
            numbers[volumes], corrected, "o", color=style.color(2), fillstyle="none", markersize=4
        )
        entries.append((rings, "corrected"))
    low, high = axes.get_ylim()
    axes.set(xlim=(0, curve.size + 1), ylim=(min(low, -_LEAST_RANGE), max(high, _LEAST_RANGE)))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.tidy(axes, "volume", "change of signal (%)")
    style.legend(figure, entries, loc="upper right", ncols=len(entries))
    return figure
