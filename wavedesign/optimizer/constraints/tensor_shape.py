"""The shape of the b-tensor, and the same restriction weighting in every direction. x is its axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from wavedesign import metrics
from wavedesign.core import units
from wavedesign.errors import InputError
from wavedesign.optimizer.constraints.constraint import Constraint
from wavedesign.optimizer.constraints.option import Option, same

if TYPE_CHECKING:
    from wavedesign.optimizer.limits import Array, Limits, Timing, Waveform

SHAPES = {"linear": 1.0, "planar": -0.5, "spherical": 0.0}
_NOTABLE_SPREAD = 1.5
_ENTRIES = ((0, 1, 0, 0, 1), (0, 1, 1, 2, 2))
"""With a trace of 1, these fix a symmetric matrix."""


def _b_delta(value: units.Value) -> float:
    if not -0.5 <= (number := units.parse_signed("b_delta", value)) <= 1:
        raise InputError(
            f"b_delta must be from −0.5 (planar) through 0 (spherical) to 1 (linear), not {value}."
        )
    return number


def _off_shape(tensor: Array, b_delta: Array) -> Array:
    import numpy as np

    wanted = np.array([1, 1, 0, 0, 0]) / 3 + np.array([2, -1, 0, 0, 0]) / 3 * b_delta
    return tensor[np.array(_ENTRIES[0]), np.array(_ENTRIES[1])] / tensor.trace() - wanted


def _b_tensor(waveform: Waveform, b_delta: Array) -> Array:
    return _off_shape(metrics.b_tensor(waveform), b_delta)


def _energy_tensor(waveform: Waveform, b_delta: Array) -> Array:
    return _off_shape(metrics.maxwell(waveform, ()), b_delta)


def _shape(_: object, limits: Limits, timing: Timing) -> list[Constraint]:
    name = "shape" if limits.shape else "b_delta"
    return [Constraint(_b_tensor, (limits.anisotropy,), equality=True, name=name, scale=0.5)] * (
        timing.axes > 1
    )


def _isotropic(_: bool, limits: Limits, timing: Timing) -> list[Constraint]:
    found = Constraint(_energy_tensor, (limits.anisotropy,), equality=True, name="isotropic", scale=0.5)
    return [found] * (timing.axes > 1)


def _spread_note(waveforms: Sequence[Waveform], limits: Limits) -> str | None:
    """For a protocol, whose waveforms are compared with each other. A lone design shows its spread anyway."""
    from wavedesign.metrics.analyze import analyze

    if len(waveforms) == 1:
        return None
    spreads = [analyze(each).vomega_spread or 1.0 for each in waveforms if each.g.ndim == 2]
    if max(spreads, default=1.0) < _NOTABLE_SPREAD:
        return None
    return (
        f"Vω differs by up to {max(spreads):.3g} times between the directions that one waveform encodes "
        "(vomega_spread), so in small cells the signal depends on how it is turned. --isotropic makes that "
        "1, at a cost in b."
    )


_PANEL = "Three axes"
SHAPE = Option(
    lambda value: units.parse_choice("shape", value, SHAPES),
    "The b-tensor: linear (default), planar or spherical. space takes a list.",
    "NAME",
    same,
    _shape,
    panel=_PANEL,
    encodes=True,
)
B_DELTA = Option(
    _b_delta,
    "Any shape of b-tensor, from −0.5 (planar) to 1 (linear).",
    "X",
    same,
    _shape,
    panel=_PANEL,
    encodes=True,
)
ISOTROPIC = Option(
    lambda value: units.parse_switch("isotropic", value),
    "The same Vω along every encoded direction.",
    "",
    same,
    _isotropic,
    default=False,
    lifted=False,
    note=_spread_note,
    panel=_PANEL,
)
