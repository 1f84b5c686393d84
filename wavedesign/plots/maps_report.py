"""The maps of an image fit, as figures and as an HTML report."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from wavedesign.core import units
from wavedesign.errors import InputError
from wavedesign.fitting.images.maps import Maps, map_unit
from wavedesign.fitting.images.matches import readable
from wavedesign.fitting.models.known_models import model_kind
from wavedesign.plots import drift_figure, fit_figure, style
from wavedesign.plots.notebook import card_html
from wavedesign.plots.page import render

_MOST_PIXELS = 512
_BROKEN = {"at a bound": "at a\nbound", "undetermined": "undeter-\nmined"}
_CODE_COLORS = (style.SHADE, *(style.COLORS[index] for index in (2, 5, 1, 3, 4, 0, 6)))


def _plane(result: Maps, name: str, index: int) -> np.ndarray:
    """One slice of a map, thinned to a size that a panel can show."""
    width, height, _ = result._scratch.grid.shape
    across, down = (math.ceil(size / _MOST_PIXELS) for size in (width, height))
    first = index * width * height
    if across == down == 1:
        return result._scratch.read(name, range(first, first + width * height)).reshape(height, width)
    starts = range(first, first + width * height, down * width)
    return np.array(
        [result._scratch.read(name, range(start, start + width))[::across].copy() for start in starts]
    )


def _slices(result: Maps, count: int) -> list[int]:
    """Slices that cut the fitted voxels into equal parts."""
    filled = np.cumsum(
        [np.count_nonzero(_plane(result, "status", z)) for z in range(result.settings["shape"][2])]
    )
    return sorted(set(np.searchsorted(filled, filled[-1] * np.arange(1, count + 1) / (count + 1)).tolist()))


def _parameters(result: Maps) -> list[str]:
    """The results that have a number somewhere. One S₀ stands for all, and one map for any that are tied."""
    values = result.mean_fit.parameters
    tied = [(values[name], result.medians[name]) for name in values]
    names = [name for place, name in enumerate(values) if tied[place] not in tied[:place] or not values[name]]
    shown = [name for name in names if not math.isnan(result.medians[name])]
    return [name for name in shown or names if not name.startswith("s0_") or name == "s0_1"]


def maps(
    result: Maps, names: Sequence[str] | None = None, *, slices: int | Sequence[int] | None = None
) -> Figure:
    """Plot slices of each map, side by side.

    Args:
        result: What `fit_images` returns.
        names: The maps to show. By default, the parameters.
        slices: Along the third axis. By default, the one in the middle of the fitted voxels.

    Examples:
        >>> import nibabel, numpy as np
        >>> import wavedesign as wd
        >>> protocol = wd.preset("paper-sde")
        >>> signals = wd.simulate(protocol, wd.Lattice(diameter=5, k=5), engine="bloch-torrey")
        >>> signals.save("volumes.csv")
        >>> voxels = np.tile(signals.signal, (2, 2, 1, 1))
        >>> nibabel.save(nibabel.Nifti1Image(voxels, np.eye(4)), "dwi.nii")
        >>> found = wd.fit_images("dwi.nii", volumes="volumes.csv", sigma="none")
        >>> figure = wd.plots.maps(found, ["diameter", "k"])
    """
    if not isinstance(result, Maps):
        raise InputError(f"This plot takes Maps, not {type(result).__name__}.")
    names = [names] if isinstance(names, str) else names or _parameters(result)
    if unknown := [name for name in names if name not in result.names]:
        raise InputError(f"There is no map '{unknown[0]}'. There are {', '.join(result.names)}.")
    *shape, depth = result.settings["shape"]
    asked = _slices(result, 1) if slices is None or not np.size(slices) else np.ravel(slices)
    indices = [units.parse_count("slices", each, least=0, most=depth - 1) for each in asked]
    fitted = np.any([_plane(result, "status", index) > 0 for index in indices], axis=0)
    spans = (np.flatnonzero(fitted.any(axis=axis)) for axis in (1, 0))
    crop = tuple(slice(max(span[0] - 2, 0), span[-1] + 3) if span.size else slice(None) for span in spans)
    sizes = np.linalg.norm(result.affine[:3, :2], axis=0) * np.ceil(np.divide(shape, _MOST_PIXELS))
    extent = np.multiply(fitted[crop].shape, sizes[::-1] if sizes.all() else 1)
    tall = float(np.clip(extent[0] / extent[1] / len(indices), 0.15, 1.6))

    # Margins are set by hand, in inches, since an automatic layout would double the time to draw.
    columns = min(len(names), 2 if len(names) == 4 or tall < 0.6 else 3)
    width, rows = (4.2 if tall < 0.6 else 2.5), math.ceil(len(names) / columns)
    cell = np.array([width + 0.9, max(width * tall, 1.3) + 0.45])
    whole = cell * (columns, rows)
    figure = style.new_figure(*whole, layout=None)
    colors = matplotlib.colormaps[style.COLORMAP].with_extremes(bad=style.SHADE)
    for place, name in enumerate(names):
        corner = cell * (place % columns, rows - 1 - place // columns) + 0.1
        axes, scale = (
            figure.add_axes(tuple(np.ravel([np.add(corner, (left, 0)), (across, cell[1] - 0.45)] / whole)))
            for left, across in ((0, width), (width + 0.08, 0.12))
        )
        values = np.hstack([_plane(result, name, index)[crop] for index in indices])
        known = values[np.isfinite(values)]
        low, high = np.percentile(known, [2, 98]) if known.size else (0, 1)
        if codes := result._codes.get(name):
            low, high = -0.5, len(codes) - 0.5
        palette = ListedColormap(np.resize(_CODE_COLORS, len(codes)).tolist()) if codes else colors
        look: dict[str, Any] = {"origin": "lower", "interpolation": "nearest", "extent": (0, 1, 0, tall)}
        image = axes.imshow(values, palette, vmin=low, vmax=high, **look)
        unit = map_unit(name, result.mean_fit.model)
        axes.set_title(f"{name} ({unit})" if unit else name, loc="left", fontsize=10, y=1.0)
        axes.set(xticks=[], yticks=[])
        bar = figure.colorbar(image, cax=scale, ticks=MaxNLocator(4))
        scale.tick_params(labelsize=8)
        if codes:
            labels = [_BROKEN.get(code, code.replace("-", "-\n")) for code in codes]
            bar.set_ticks(range(len(codes)), labels=labels)
    return figure


def maps_html(result: Maps) -> str:
    """The whole page."""
    errors = [f"{name}_stderr" for name in _parameters(result) if not name.startswith("s0")]
    quality = errors[:3] + [name for name in ("rms", "misfit", "status", "preferred") if name in result.names]
    slices, record = _slices(result, min(result.settings["shape"][2], 3)), result.as_dict()
    return render(
        "maps.html",
        maps=result,
        slices=slices,
        parameters=style.data_uri(maps(result, slices=slices), 110),
        quality=style.data_uri(maps(result, quality, slices=slices), 110),
        mean=style.data_uri(fit_figure.fit(result.mean_fit), 110),
        matches=readable(result.matches),
        drift=style.data_uri(drift_figure.drift(result), 110) if len(result.drift["volumes"]) > 1 else None,
        count=record["voxels"],
        units=record["units"],
        results=model_kind(result.mean_fit.model).results,
        shells=len(result.settings["shells"]),
        settings={name: value for name, value in result.settings.items() if name not in ("shells", "series")},
    )


def maps_card(result: Maps) -> str:
    """For a notebook: the medians, the warnings and one slice."""
    row = {"voxels": result.as_dict()["voxels"]} | {
        name: result.medians[name] for name in _parameters(result)
    }
    title = f"Medians of the model {result.mean_fit.model}"
    return card_html(
        row,
        maps(result),
        title=title,
        notes=result.warnings,
        unit_of=model_kind(result.mean_fit.model).unit_of,
    )
