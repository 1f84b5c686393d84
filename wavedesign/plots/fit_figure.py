"""A fit: the signals, the model through them, and the residuals."""

import numpy as np
from matplotlib.figure import Figure

from wavedesign.fitting.curves import Curve, model_curves
from wavedesign.fitting.fit import Fit
from wavedesign.fitting.models.known_models import model_kind
from wavedesign.fitting.notes import taken_as_known
from wavedesign.plots import style
from wavedesign.plots.notebook import card_html

_MOST_IN_LEGEND = 16
_LOGARITHMIC_FROM = 8
"""Signals that span this factor get a logarithmic axis, where the weak ones can be told apart."""


def _estimate(result: Fit, name: str) -> str:
    value, error = result.parameters[name], result.stderr[name]
    if np.isnan(value):
        return f"{name} undetermined"
    spread = "" if np.isnan(error) else f" ± {error:.2g}"
    return f"{name} = {value:.3g}{spread} {model_kind(result.model).unit_of(name)}".strip()


def _curves(result: Fit) -> list[Curve]:
    """Of a fit that was put together by hand, only the predictions at its measurements are known."""
    signals = result.signals
    if result._solution:
        return model_curves(model_kind(result.model), signals, result._solution)
    groups = (np.flatnonzero(np.equal(signals.waveform, name)) for name in dict.fromkeys(signals.waveform))
    ordered = (rows[np.argsort(signals.b[rows])] for rows in groups)
    return [Curve(rows, signals.b[rows], result.predicted[rows]) for rows in ordered]


def _label(result: Fit, row: int) -> str:
    name, gamma, vomega = (getattr(result.signals, each)[row] for each in ("waveform", "gamma", "vomega"))
    if name.startswith("Γ") or np.isnan(gamma):
        return name
    return f"{style.literal(name, 16)}: Γ {gamma:.3g} ms, Vω {vomega:.0f} s⁻²"


def fit(result: Fit) -> Figure:
    """The signals (markers) and the model (curves) against b, above the residuals.

    Examples:
        >>> import wavedesign as wd
        >>> protocol = wd.preset("paper-sde")
        >>> signals = wd.simulate(protocol, wd.Lattice(diameter=5, k=5), engine="bloch-torrey")
        >>> figure = wd.plots.fit(wd.fit(signals))
    """
    signals, curves = result.signals, _curves(result)
    names = list(dict.fromkeys(signals.waveform))
    figure = style.new_figure(8.5, 5.5)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1.2))
    bottom.axhline(0, color=style.GRAY, linewidth=0.8)
    entries = {}
    for curve in curves:
        index, b = names.index(signals.waveform[curve.rows[0]]), signals.b[curve.rows]
        color, marker = style.color(index), style.MARKERS[index % len(style.MARKERS)]
        look = {"color": color, "marker": marker, "markersize": 5, "fillstyle": "none", "linestyle": ""}
        (points,) = top.plot(b, signals.signal[curve.rows], **look)
        (line,) = top.plot(curve.b, curve.signal, color=color, linewidth=1.2)
        bottom.plot(b, result.residuals[curve.rows], **look)
        entries[index] = (points, line), _label(result, curve.rows[-1])
    if 0 < _LOGARITHMIC_FROM * signals.signal.min() < signals.signal.max():
        style.logarithmic(top)
    aims = [_estimate(result, name) for name in model_kind(result.model).aims if name in result.parameters]
    style.tidy(
        top,
        ylabel="S/S₀" if result.assumed.get("s0") == 1 else "Signal (as in the table)",
        title=f"Model {result.model}: {', '.join(aims)}".strip(": "),
    )
    style.tidy(bottom, "b (ms/µm²)", "Signal − model")
    style.legend(figure, list(entries.values())[:_MOST_IN_LEGEND], loc="outside lower center", ncols=2)
    return figure


def fit_html(result: Fit) -> str:
    """The parameters, their standard errors, the notes and the plot, after any comparison of models."""
    rows = [{"": "value", **result.parameters}, {"": "standard error", **result.stderr}]
    compared = [
        {name: row[name] for name in row if not isinstance(row[name], dict)} for row in result.comparison
    ]
    return (card_html(compared, title="Comparison of models") if compared else "") + card_html(
        rows,
        fit(result),
        title=f"Fit of the model {result.model}",
        notes=[*taken_as_known(result), *result.notes],
        unit_of=model_kind(result.model).unit_of,
    )
