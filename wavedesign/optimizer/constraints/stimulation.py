"""A limit on the predicted stimulation of the nerves and the heart. With `te` it is the whole shot's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from wavedesign.core import units
from wavedesign.core.coil import ORGANS, Coil, SafeModel, load_coil, models_of
from wavedesign.errors import InputError
from wavedesign.optimizer.constraints.constraint import Constraint
from wavedesign.optimizer.constraints.option import Option

if TYPE_CHECKING:
    from wavedesign.core import Timeline
    from wavedesign.optimizer.limits import Array, Limits, Timing, Waveform

# A fast filter can peak within a segment, while a slow one still decays.
_WITHIN_SEGMENTS = (0.4, 1.0)
_SHOT_MARGIN = 0.997
"""The sequence has its own raster, on which the encoding may lie a few µs nearer to the imaging."""


def _rounding(limit: Array, coil: Array) -> Array:
    return 0.01 * limit / coil[:, 1].sum(axis=1).max()


def _levels(waveform: Waveform, limit: Array, flips: Array, coil: Array) -> Array:
    """With the shape (times within a segment, coil axes, segments). Three axes add in quadrature."""
    from wavedesign.metrics.sequence import stimulation

    each = stimulation(waveform, flips, coil, _WITHIN_SEGMENTS, _rounding(limit, coil))
    return each if waveform.g.ndim == 1 else (each**2).sum(axis=1, keepdims=True) ** 0.5


def _excess(waveform: Waveform, limit: Array, flips: Array, coil: Array) -> Array:
    return _levels(waveform, limit, flips, coil) / limit - 1


def _sampled_at(waveform: Waveform, peaks: Array) -> Waveform:
    """The same gradient with further samples, which may lie beyond its end."""
    import numpy as np

    from wavedesign.core import Waveform, by_axis, namespace
    from wavedesign.metrics.sequence import thinned

    # The final check comes on the raster, where most samples lie on straight lines.
    if (xp := namespace(waveform, peaks)) is np:
        waveform = thinned(waveform)
    t = xp.concatenate([waveform.t, peaks])
    # The peaks lie where the encoding rests.
    g = xp.concatenate([by_axis(waveform), xp.zeros((len(by_axis(waveform)), len(peaks)))], axis=1)
    order = xp.argsort(t)
    return Waveform(t[order], g[0, order] if waveform.g.ndim == 1 else g[:, order].T)


def _imaging_levels(waveform: Waveform, times: Array, levels: Array) -> Array:
    """From a table of `surroundings`, at the times of `_levels`."""
    from wavedesign.core import namespace

    xp = namespace(waveform, times)
    t = waveform.t[:-1] + xp.asarray(_WITHIN_SEGMENTS)[:, None, None] * xp.diff(waveform.t)
    return xp.interp(t, times, levels)


def _shot_excess(
    waveform: Waveform, limit: Array, flips: Array, coil: Array, times: Array, levels: Array, peaks: Array
) -> Array:
    waveform = _sampled_at(waveform, peaks)
    return (_levels(waveform, limit, flips, coil) + _imaging_levels(waveform, times, levels)) / limit - 1


def _turned_shot_excess(
    waveform: Waveform, limit: Array, flips: Array, coil: Array, times: Array, levels: Array, peaks: Array
) -> Array:
    """For three axes in any orientation, on a coil whose axes differ."""
    from wavedesign.sequences.exposure import turned_stimulation

    waveform = _sampled_at(waveform, peaks)
    own = turned_stimulation(waveform, flips, coil, _WITHIN_SEGMENTS, _rounding(limit, coil))
    return (own + _imaging_levels(waveform, times, levels)) / limit - 1


def coil_of(limits: Limits) -> Coil | None:
    """The one that was given, or else the scanner's."""
    return limits.pns_model if isinstance(limits.pns_model, Coil) else limits.scanner.pns_model


def _on_one_coil(limit: float, limits: Limits, timeline: Timeline, axes: int) -> list[Constraint]:
    from wavedesign.metrics.sequence import PNS_AXES, coil_table
    from wavedesign.sequences.imaging import Imaging
    from wavedesign.sequences.surroundings import surroundings

    if not (models := models_of(coil_of(limits))):
        raise InputError(
            "pns_max needs a coil: give pns_model, a Siemens .asc file or 'example', or a GE scanner."
        )
    found, (flip,) = [], timeline.flips
    for figure, model in models.items():
        alone = list(dict.fromkeys(model.axes[index] for index in PNS_AXES[limits.pns_axis]))
        table = coil_table(alone if axes == 1 else model.axes)
        # Some scanners let nerve stimulation pass its limit. None lets the heart's.
        allowed = min(limit, model.limit) if figure == "cardiac" else limit
        if limits.te is None or limits.echo.imaging is None:
            found.append(Constraint(_excess, (allowed, flip, table), name="pns_max", scale=5.0))
            continue
        imaging = surroundings(Imaging.of({}, limits.echo.imaging), limits.scanner, timeline, model)
        turned = axes > 1 and limits.pns_axis == "any" and isinstance(model, SafeModel)
        function = _turned_shot_excess if turned else _shot_excess
        parameters = (_SHOT_MARGIN * allowed, flip, table, *imaging)
        found.append(Constraint(function, parameters, name="pns_max", scale=5.0))
    return found


def _constraints(limit: float, limits: Limits, timing: Timing) -> list[Constraint]:
    """No coil is the strictest for every waveform, so each site of a common protocol adds its own."""
    import numpy as np

    found = _on_one_coil(limit, limits, timing.timeline, timing.axes)
    for site in limits.sites:
        found += _on_one_coil(site.pns_max, site, timing.timeline, timing.axes) if site.pns_max else []
    distinct = {b"".join(np.asarray(value).tobytes() for value in each.parameters): each for each in found}
    return list(distinct.values())


def shot_stimulation(waveform: Waveform, limits: Limits) -> float:
    """The stimulation that `pns_max` limits, as a share of that limit, by the strictest of the coil's models.

    With an echo time it is the whole shot's. The waveform's timeline then needs its excitation.
    """
    from wavedesign.core import timeline_of

    if limits.pns_max is None:
        raise InputError("shot_stimulation needs pns_max, since the imaging is slowed to suit it.")
    axes = 1 if waveform.g.ndim == 1 else 3
    constraints = _on_one_coil(limits.pns_max, limits, timeline_of(waveform), axes)
    return 1 + max(float(each.function(waveform, *each.parameters).max()) for each in constraints)


def _common(_: str, sites: Sequence[Limits], timing: Timing) -> dict[str, object]:
    """The strictest limit, with its own coil. `_constraints` adds the others."""
    limited = [each for each in sites if each.pns_max]
    first = min(limited, key=lambda each: (each.pns_max, str(coil_of(each)), each.pns_axis), default=None)
    if first is None:
        return {"pns_max": None, "pns_model": sites[0].pns_model, "pns_axis": sites[0].pns_axis}
    return {"pns_max": first.pns_max, "pns_model": coil_of(first), "pns_axis": first.pns_axis}


def _note(waveforms: Sequence[Waveform], limits: Limits) -> str | None:
    from wavedesign.metrics.sequence import pns_peak

    played = [(each, each.timeline.flips) for each in waveforms if each.timeline]
    for figure, model in models_of(coil_of(limits)).items():
        worst = max((pns_peak(each, flips, model, "any") for each, flips in played), default=0.0)
        if limits.pns_max and worst > limits.pns_max * 1.001:
            return (
                f"pns_max holds along {limits.pns_axis}. Along another axis the predicted {ORGANS[figure]} "
                f"stimulation reaches {worst:.2f}. Set pns_axis to any to limit all three."
            )
        if not limits.pns_max and worst > model.limit:
            room = "to that" if limits.te else "a little below that, which leaves room for the imaging"
            return (
                f"The predicted {ORGANS[figure]} stimulation reaches {worst:.2f} on the most sensitive axis, "
                f"and the scanner's limit is {model.limit:g}. Set pns_max {room}, and pns_axis to any."
            )
    return None


def _notes(waveforms: Sequence[Waveform], limits: Limits) -> str | None:
    """A sentence for each known coil on which a limit on stimulation is passed along some axis."""
    notes = {note: site for site in limits.sites or [limits] if (note := _note(waveforms, site))}
    named = [
        f"Coil {coil.name}: {note}" if limits.sites and (coil := coil_of(site)) else note
        for note, site in notes.items()
    ]
    return " ".join(named) or None


MAX = Option(
    "pns_max",
    "Highest predicted stimulation, with --te of the whole shot. Siemens allows 1, and GE 0.8.",
    "0…1",
    _common,
    _constraints,
    metric="stimulation",
    note=_notes,
    binds=True,
)
MODEL = Option(load_coil, "The coil: a Siemens .asc file, a GE system or example.", "FILE", lambda *_: {})
AXIS = Option(
    lambda value: units.parse_choice("pns_axis", value, ("x", "y", "z", "any")),
    "The axis on which --pns-max holds: x (default), y, z or any.",
    "x|y|z|any",
    lambda *_: {},
    default="x",
)
