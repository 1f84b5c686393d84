"""A limit on ηk, the error of the first-order exchange term."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wavedesign import metrics
from wavedesign.optimizer.constraints.constraint import Constraint
from wavedesign.optimizer.constraints.option import Option, by, same

if TYPE_CHECKING:
    from wavedesign.optimizer.limits import Array, Limits, Timing, Waveform


def _excess(waveform: Waveform, limit: Array, rate: Array) -> Array:
    from wavedesign.core import namespace

    # The logarithm is nearly linear in log Γ, whereas ηk spans decades.
    return namespace(waveform).log((metrics.eta_k(waveform, rate) + 1e-12) / (limit + 1e-12))


def _constraints(limit: float, limits: Limits, _: Timing) -> list[Constraint]:
    return [Constraint(_excess, (limit, limits.eta_rate), name="eta_k_max", scale=3.0)]


MAX = Option(
    "eta_k_max",
    "Highest ηk, the squared error of taking exchange as 1 − kΓ.",
    "0…1",
    by(min),
    _constraints,
    panel="η",
    metric="eta_k",
    advisory=True,
)
RATE = Option("k", "Exchange rate that ηk refers to. Default 20.", "1/s", same, default=20.0, panel="η")
