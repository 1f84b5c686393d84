"""The volumes of a scan, read from a file, as a protocol."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wavedesign.core import Measurement, Protocol, Waveform, units
from wavedesign.core.peaks import g_peak
from wavedesign.errors import InputError, warn
from wavedesign.metrics import encoding

_SAME = 2e-4
_MOST_SLACK = 0.15
_SHELL = 0.015
"""Ramps that follow the amplitude spread a shell's b-values by about this share."""

STATED_TE = "stated_te"
"""The key under which a waveform's `request` records the TE of its scan, in ms.

It is not in the timeline, where it would bind an export to that TE.
"""


@dataclass
class _Shape:
    strongest: Waveform
    b: float
    counts: Counter[float] = field(default_factory=Counter)


def check_b(waveform: Waveform) -> None:
    """Refuse a waveform whose b is absurd, or overflows."""
    with np.errstate(all="ignore"):
        if not 1e-30 < encoding.b(waveform) < 1e9:
            raise InputError("Its b-value is beyond any scanner's range. Check its units.")


def _signature(waveform: Waveform) -> tuple[float, np.ndarray]:
    """b, and numbers of order 1 that neither scaling nor rotation changes."""
    b, gamma, vomega = encoding.weightings(waveform)
    span = np.ptp(waveform.t)
    q = encoding.q(waveform, waveform.t[0] + span * np.linspace(0, 1, 23)).reshape(23, -1)
    # Products of q at pairs of times tell apart shapes that differ only in sign or in direction.
    products = (q * q).sum(axis=1), (q * q[::-1]).sum(axis=1), (q * np.roll(q, 5, axis=0)).sum(axis=1)
    return float(b), np.concatenate([np.log([span, gamma, vomega]), np.concatenate(products) * span / b / 5])


def _have_one_te(one: Waveform, other: Waveform) -> bool:
    return one.request.get(STATED_TE) == other.request.get(STATED_TE)


def names_in(protocol: Protocol, volumes: Iterable[Waveform]) -> list[str]:
    """For each volume, the waveform under which `protocol_of` gathered it."""
    signatures = {name: _signature(waveform)[1] for name, waveform in protocol.waveforms.items()}
    names = []
    for volume in volumes:
        own = _signature(volume)[1]
        distances = {
            name: abs(signatures[name] - own).max()
            for name, waveform in protocol.waveforms.items()
            if _have_one_te(waveform, volume)
        }
        names.append(min(distances, key=distances.__getitem__))
    return names


def _shells(counts: Counter[float], width: float) -> list[tuple[float, int]]:
    """The b-values in order. Those within a share `width` of each other count as the one at their middle."""
    shells: list[list[float]] = []
    for b in sorted(counts):
        if not shells or b > shells[-1][0] * (1 + width):
            shells.append([])
        shells[-1].append(b)
    return [((shell[0] + shell[-1]) / 2, sum(counts[b] for b in shell)) for shell in shells]


def protocol_of(volumes: Iterable[tuple[Waveform | None, int]], path: Path, ramps: float = 0.0) -> Protocol:
    """Gather volumes that differ only in strength and direction under one waveform, the strongest.

    Args:
        volumes: Each waveform (None for b = 0), and how often it is played.
        path: The file, which names the waveforms.
        ramps: How much the ramps differ between volumes, in ms. Shapes may differ by as much.
    """
    shapes: list[_Shape] = []
    signatures = np.empty((units.MAX_TARGETS, 3 + 3 * 23))
    unweighted, widest = 0, 0.0
    for waveform, count in volumes:
        if waveform is None:
            unweighted += count
            continue
        b, signature = _signature(waveform)
        if not (1e-30 < b < 1e9 and np.isfinite(signature).all()):
            raise InputError(f"{path}: a b-value is beyond any scanner's range. Check its units.")
        distances = abs(signatures[: len(shapes)] - signature)
        # The signature starts with the logarithms of the duration, Γ and Vω.
        times = np.exp(signature[:3] * [1, 1, -0.5]) * [1, 1, 1e3]
        slack = np.minimum(_MOST_SLACK, ramps / np.append(times * [0.45, 1.5, 0.6], [times[2] / 2] * 69))
        same = np.flatnonzero((distances < _SAME + slack).all(axis=1))
        same = same[[_have_one_te(shapes[index].strongest, waveform) for index in same]]
        same = same[distances[same].max(axis=1).argsort()]
        widest = max(widest, distances[same[:1], 1:3].max(initial=0))
        if not same.size:
            if len(shapes) == len(signatures):
                raise InputError(
                    f"{path} has more than the limit of {len(signatures):,} different waveforms."
                )
            signatures[len(shapes)] = signature
            shapes.append(_Shape(waveform, b))
        shape = shapes[same[0] if same.size else -1]
        # Of equal b-values, the direction that asks most of one axis shows what the scanner needs.
        harder = b > shape.b * (1 - _SAME) and g_peak(waveform) > g_peak(shape.strongest)
        if harder or b > shape.b * (1 + _SAME):
            shape.strongest, shape.b = waveform, b
        shape.counts[b] += count
    if not shapes:
        raise InputError(f"{path} has no diffusion encoding: its gradients are zero throughout.")
    if widest > 0.01:
        warn(
            f"{path}: the ramps follow the amplitude, so Γ or Vω differ by up to {widest:.0%} between the "
            "volumes of one waveform. The strongest stands for them all."
        )
    if unweighted:
        shapes[0].counts[0.0] = unweighted
    names = [path.stem] if len(shapes) == 1 else [f"{path.stem}_{i + 1}" for i in range(len(shapes))]
    return Protocol(
        {name: shape.strongest for name, shape in zip(names, shapes, strict=True)},
        [
            Measurement(name, units.Stated(b), count)
            for name, shape in zip(names, shapes, strict=True)
            for b, count in _shells(shape.counts, _SHELL if ramps else _SAME)
        ],
        order=None,
    )
