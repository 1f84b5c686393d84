"""A limit on ηd, the share of the power that Vω does not describe."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

from wavedesign import metrics
from wavedesign.optimizer.constraints.constraint import Constraint
from wavedesign.optimizer.constraints.option import Option, by, same

if TYPE_CHECKING:
    from wavedesign.optimizer.limits import Array, Limits, Timing, Waveform


@cache
def _excess(band: float) -> Callable[..., Array]:
    """One function for each band, since the number of frequencies is fixed at compilation."""

    def excess(waveform: Waveform, limit: Array, diameter: Array, diffusivity: Array) -> Array:
        return metrics.eta_d(waveform, diameter, diffusivity, band=band) - limit

    return excess


def _constraints(limit: float, limits: Limits, timing: Timing) -> list[Constraint]:
    pore = limits.eta_diameter, limits.eta_diffusivity
    band = 1e-3 * metrics.omega_threshold(*pore) * timing.duration
    function = _excess(3.0 * 2 ** max(0, math.ceil(math.log2(band / 3))))
    return [Constraint(function, (limit, *pore), name="eta_d_max", scale=0.5)]


MAX = Option(
    "eta_d_max",
    "Highest ηd, the share of power at frequencies that Vω describes poorly.",
    "0…1",
    by(min),
    _constraints,
    panel="η",
    metric="eta_d",
    advisory=True,
)
DIAMETER = Option(
    "diameter", "Diameter of the cylinder that ηd refers to. Default 20.", "µm", same, default=20.0, panel="η"
)
DIFFUSIVITY = Option(
    "diffusivity",
    "Diffusivity in the cylinder that ηd refers to. Default 2.",
    "µm²/ms",
    same,
    default=2.0,
    panel="η",
)
