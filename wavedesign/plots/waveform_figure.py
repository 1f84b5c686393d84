"""The figure of a waveform: what the scanner plays, and what it encodes."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from wavedesign.core import Scanner
from wavedesign.metrics.analyze import Metrics, analyze
from wavedesign.plots import panels, style, tensor_panels
from wavedesign.plots.labels import statement

_ENCODING = ("b", "gamma", "tau", "vomega", "eta_d", "eta_k", "b_delta", "vomega_spread")
_TIMING = ("duration", "pause", "mixing", "te", "signal_left")
_PLAYING = ("swings", "g_peak", "slew_peak")
_MOST_LISTED = 14
_ROW = 0.21
"""The height of a line of text, in inches."""


def waveform(
    waveform: panels.Waveforms,
    scanner: Scanner | None = None,
    *,
    metrics: Metrics | None = None,
    title: str = "",
    eta_diameter: float = 20.0,
    eta_diffusivity: float = 2.0,
    eta_rate: float = 20.0,
) -> Figure:
    """Plot g(t) with its limits and pause, q(t), the spectrum with ω_thr, and q₄(t), under the key metrics.

    Three axes add the q trajectory and the b-tensor.

    Args:
        waveform: A waveform, a design, a protocol, or a mapping of names to waveforms. Several are overlaid.
        scanner: The scanner whose limits are shown. A design or a protocol brings its own.
        metrics: Those of a lone waveform, if they are at hand.
        title: A heading.
        eta_diameter: The cylinder behind ω_thr and ηd, in µm.
        eta_diffusivity: D₀ behind them, in µm²/ms.
        eta_rate: The exchange rate behind ηk, in s⁻¹.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> figure = wd.plots.waveform(pair)
    """
    found = panels.named(waveform)
    scanner = scanner or getattr(waveform, "scanner", None)
    pore: dict[str, Any] = {"eta_diameter": eta_diameter, "eta_diffusivity": eta_diffusivity}
    listed = list(found.items())[:_MOST_LISTED]
    if len(found) == 1 and metrics is not None:
        measured = [metrics]
    else:
        measured = [analyze(one, eta_rate=eta_rate, **pore) for _, one in listed]
    stored = any(one.timeline and one.timeline.storage for one in found.values())
    heading = title or (listed[0][0] if len(found) == 1 else "")
    lines = [_ENCODING, *([_TIMING, _PLAYING] if stored or measured[0].te else [_TIMING + _PLAYING])]
    rows = bool(heading) + (len(lines) if len(found) == 1 else len(listed) + (len(found) > len(listed)))

    # Margins are set by hand, since an automatic layout would double the time to draw.
    height = 5.9 + _ROW * rows
    spatial = any(one.g.ndim == 2 for one in found.values())
    width = 13.4 if spatial else 10
    figure = style.new_figure(width, height, layout=None)
    margins = {"left": 0.8 / width, "right": 9.8 / width, "bottom": 0.55 / height, "top": 5.4 / height}
    g, power, q, q4 = figure.subplots(2, 2, gridspec_kw={**margins, "wspace": 0.22, "hspace": 0.42}).flat
    if spatial:
        beside = figure.add_gridspec(2, 1, hspace=0.2, **margins | {"left": 10.3 / width, "right": 0.99})
        tensor_panels.trajectory(figure, beside[0], found)
        tensor_panels.tensors(figure, beside[1], found)
    panels.gradient(found, scanner, axes=g)
    panels.q(found, axes=q)
    panels.spectrum(found, axes=power, **pore)
    panels.q4(found, axes=q4, **{"color": style.GRAY} if spatial and len(found) == 1 else {})

    def write(row: int, text: str, left: float = 0.08, **look: str) -> float:
        y = 1 - (0.2 + _ROW * row) / height
        figure.text(10 * left / width, y, text, fontsize=9.5, va="center", **look)  # type: ignore[arg-type]
        return y

    if heading:
        write(0, style.literal(heading), weight="bold")
    first = int(bool(heading))
    if len(found) == 1:
        limit = f" (limit {scanner.slew:g})" if scanner else ""
        for row, names in enumerate(lines, first):
            write(row, _summary(measured[0], names) + limit * ("slew_peak" in names))
        mean = measured[0].gamma
        q4.axvline(mean, color="black", linewidth=1, linestyle=":", label=statement("gamma", mean))
    else:
        for index, ((name, _), values) in enumerate(zip(listed, measured, strict=True)):
            y = write(first + index, style.literal(name, 26), 0.06)
            write(first + index, _summary(values, (*_ENCODING, "mixing")), 0.27 - 0.04 * stored)
            dashes = style.LINE_STYLES[index // len(style.COLORS)]
            figure.add_artist(
                Line2D([0.2 / width, 0.5 / width], [y, y], color=style.color(index), linestyle=dashes)
            )
        if len(found) > len(listed):
            write(first + len(listed), f"and {len(found) - len(listed)} more", 0.06)

    series = {style.literal(f"{name} {axis}".strip()) for name in found for axis in ("", *"xyz")}
    for axes, caption in ((g, "Gradient"), (q, "Dephasing"), (power, "Spectrum"), (q4, "Exchange weighting")):
        axes.set_title(caption, loc="left", fontsize=10, y=1.0)
        keys = [pair for pair in zip(*axes.get_legend_handles_labels(), strict=True) if pair[1] not in series]
        if axes is q and spatial:
            for axis, name in enumerate("xyz"):
                tint = style.color(axis) if len(found) == 1 else style.GRAY
                keys.append((Line2D([], [], color=tint, linestyle=style.LINE_STYLES[axis]), name))
        spacing = {"borderaxespad": 0, "columnspacing": 0.8, "handlelength": 1.4, "handletextpad": 0.4}
        style.legend(axes, keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=5, **spacing)
    return figure


def _summary(metrics: Metrics, names: tuple[str, ...]) -> str:
    values = {name: value for name, value in metrics.as_dict().items() if value or name != "mixing"}
    if "b_delta" in values:
        values["b_delta"] = round(values["b_delta"], 3) + 0.0
    return "    ".join(statement(name, values[name]) for name in names if name in values)
