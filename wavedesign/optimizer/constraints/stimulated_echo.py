"""A stimulated echo: its mixing time, the q that it must store, and the relaxation behind `signal_left`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from wavedesign.core import units
from wavedesign.optimizer.constraints.constraint import Constraint
from wavedesign.optimizer.constraints.option import Option, same

if TYPE_CHECKING:
    from wavedesign.optimizer.limits import Array, Limits, Timing, Waveform


def _too_little(waveform: Waveform, least: Array, stored_at: Array) -> Array:
    from wavedesign.metrics.encoding import q_rms

    t, g = waveform.t, waveform.g
    stored = units.Q_PER_AREA * ((t[1:] - t[:-1]) * (t[:-1] < stored_at)) @ (g[1:] + g[:-1]) / 2
    return (least - ((stored**2).sum() + (1e-3 * least) ** 2) ** 0.5) / q_rms(waveform)


def _constraints(_: float, limits: Limits, timing: Timing) -> list[Constraint]:
    from wavedesign.sequences.imaging import Imaging

    # With less, the magnetization that the second pulse does not store would add to the echo.
    imaging = Imaging.of(limits.imaging or {})
    least = 2 * math.pi * imaging.crusher / (1e3 * imaging.thickness)
    return [Constraint(_too_little, (least, timing.refocus), name="mixing", scale=2.0)] * bool(timing.mixing)


MIXING = Option(
    "mixing",
    "Design a stimulated echo, which stores q for this long.",
    "ms",
    same,
    _constraints,
    panel="Timing",
    encodes=True,
    at_final_b=True,
)
T1 = Option(
    "t1", "T₁, for the signal that a stimulated echo leaves (signal_left).", "ms", same, panel="Timing"
)
T2 = Option("t2", "T₂, for the signal that is left at --te (signal_left).", "ms", same, panel="Timing")
