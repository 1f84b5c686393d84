"""Colors, blank figures and saving. Nothing here touches pyplot or Matplotlib's global settings."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from wavedesign._runtime import files
from wavedesign.errors import InputError

COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""From the palette of Okabe and Ito, which survives color blindness."""

GRAY = "#666666"
SHADE = "#E8E8E8"
COLORMAP = "viridis"
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
LINE_STYLES: tuple[Any, ...] = ("-", "--", ":", "-.")
FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".eps", ".webp")

# A file without a date is the same from run to run.
_NO_DATE: dict[str, dict[str, Any]] = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


class _Figure(Figure):
    """A figure that shows in a notebook even though pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png_bytes(self)


def color(index: int) -> str:
    """The color of the series with this index. They repeat after seven."""
    return COLORS[index % len(COLORS)]


def new_figure(
    width: float = 8.0, height: float = 5.0, *, layout: Literal["constrained"] | None = "constrained"
) -> Figure:
    """A blank figure, sized in inches. With ``layout=None`` the caller sets the margins, which is faster.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> figure = wd.plots.new_figure(width=6, height=3)
        >>> figure = wd.plots.q(pair, axes=figure.add_subplot())
    """
    engine: Any = layout or "none"
    return _Figure(figsize=(width, height), dpi=120, layout=engine, facecolor="white")


def tidy(axes: Axes, xlabel: str = "", ylabel: str = "", title: str = "") -> Axes:
    """Label the axes, and give them the look that all figures share."""
    axes.set_xlabel(xlabel)
    axes.set_ylabel(ylabel)
    if title:
        # A fixed height spares Matplotlib a costly search for one.
        axes.set_title(literal(title), loc="left", fontsize=10, y=1.0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    return axes


def logarithmic(axes: Axes) -> None:
    """A logarithmic y axis with plain numbers, if there is anything positive to show."""
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
    if (
        positive := values[np.isfinite(values) & (values > 1e-6)]
    ).size and positive.max() > 10 * positive.min():
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(positive.min() / 1.3, positive.max() * 1.3)
        axes.yaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if positive.max() < 300 * positive.min() else (1,))
        )
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())


def literal(text: object, most: int = 90) -> str:
    """Text from a user, shortened, in a form that Matplotlib does not read as mathematics."""
    plain = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(plain) > most:
        plain = plain[: most // 2] + "…" + plain[-(most // 2 - 1) :]
    return plain.replace("$", r"\$")


def legend(owner: Any, entries: Iterable[tuple[Artist | Sequence[Artist], str]], **placement: Any) -> None:
    """Add a legend of (artist, label) pairs to axes or a figure."""
    pairs = list(entries)
    if pairs:
        labels = [literal(label, 48) for _, label in pairs]
        owner.legend([artist for artist, _ in pairs], labels, frameon=False, fontsize=9, **placement)


def check_figure_path(path: files.PathLike) -> Path:
    """Refuse a path that no figure can be written to, before any long work."""
    if Path(path).suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(
            f"Cannot write a figure to {path}: its name must end in {', '.join(FIGURE_SUFFIXES)}."
        )
    return files.check_output(path)


def save_figure(figure: Figure, path: files.PathLike) -> None:
    """Write a figure atomically, in the format that the path's suffix names.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> wd.plots.save_figure(wd.plots.waveform(pair), "pair.png")
    """
    check_figure_path(path)
    suffix = Path(path).suffix.lower()
    with files.atomic_file(path) as draft:
        if suffix == ".png":
            draft.write_bytes(png_bytes(figure))
        elif suffix in _NO_DATE:
            figure.savefig(draft, format=suffix[1:], metadata=_NO_DATE[suffix])
        else:
            figure.savefig(draft, format=suffix[1:])


def png_bytes(figure: Figure, dpi: float | None = None) -> bytes:
    """The figure as a PNG image."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi or figure.dpi, pil_kwargs={"compress_level": 3})
    return image.getvalue()


def data_uri(figure: Figure, dpi: float = 140) -> str:
    """The figure as the source of an HTML image."""
    with warnings.catch_warnings():
        # A name in a script that the font lacks still stands in the page as text.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return "data:image/png;base64," + base64.b64encode(png_bytes(figure, dpi)).decode()
