"""Which waveform each volume had, in a run that holds all the waveforms of a protocol."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wavedesign.core import Protocol
from wavedesign.core.protocol import LATEST_ORDER
from wavedesign.formats.camino import ListedVolume
from wavedesign.sequences.ordering import plan_scan
from wavedesign.sequences.volumes import Scan

_MOST_FROM_IMAGING = 0.05
"""The b that a spin echo's imaging gradients give by themselves, in ms/µm²."""
MOST_FROM_CRUSHERS = 0.6
"""Likewise for a stimulated echo, which stores its crushers."""
_ROUNDING = 0.03
"""Of √b, as a share."""


class Run(NamedTuple):
    """Each volume's waveform and nominal b, which may be NaN, and whether a scheme lists them so."""

    waveforms: list[str]
    nominal: np.ndarray
    is_listed: bool = False


def played_waveforms(protocol: Protocol) -> list[str]:
    """Those that have a measurement with b above 0, in the protocol's order."""
    weighted = {each.waveform for each in protocol.measurements if each.b > 0}
    return [name for name in protocol.waveforms if name in weighted] or list(protocol.waveforms)


def is_near(b: np.ndarray, nominal: np.ndarray) -> np.ndarray:
    """Whether a scanner may list these b-values for the nominal ones of a spin echo."""
    return np.isclose(b, nominal, rtol=0.15, atol=0.15)


def _exports(protocol: Protocol, b: np.ndarray) -> Iterator[Scan]:
    """The scans of as many volumes that `export` plays, with any directions, b0 and order."""
    weighted = [each for each in protocol.measurements if each.b > 0]
    per_direction, names = sum(each.repeats for each in weighted), {each.waveform for each in weighted}
    fewest = max(int((b > MOST_FROM_CRUSHERS).sum()) // per_direction, 1)
    for count in range(fewest, int((b > 0).sum()) // per_direction + 1):
        # The order depends only on the number of directions.
        directions = np.tile([1.0, 0.0, 0.0], (count, 1))
        for order in dict.fromkeys([protocol.order or 1, LATEST_ORDER]):
            for b0 in (None, (b.size - count * per_direction) // len(names)):
                scan = plan_scan(replace(protocol, order=order), directions, b0=b0)
                if len(scan.volumes) == b.size:
                    yield scan


def is_within_crushers(b: np.ndarray, nominal: np.ndarray) -> bool:
    """Whether the b at a nominal 0 explains all the differences.

    √b is a norm of q, so other gradients move it by at most their own.
    """
    others = b[nominal == 0].max(initial=0)
    allowed = (1 + _ROUNDING) * np.sqrt(others) + _ROUNDING * np.sqrt(nominal)
    return bool(others <= MOST_FROM_CRUSHERS and (abs(np.sqrt(b) - np.sqrt(nominal)) <= allowed).all())


def _agrees(scan: Scan, b: np.ndarray) -> bool:
    """Whether these are its b-values."""
    nominal = np.array([volume.b for volume in scan.volumes])
    most = np.array(
        [
            MOST_FROM_CRUSHERS if one.waveform in scan.stimulated else _MOST_FROM_IMAGING
            for one in scan.volumes
        ]
    )
    return not (b > most)[nominal == 0].any() and is_within_crushers(b, nominal)


def as_exported(protocol: Protocol, b: np.ndarray) -> Run | None:
    """The export that has these b-values in this order, or None if there is none."""
    for scan in _exports(protocol, b):
        if _agrees(scan, b):
            return Run([one.waveform for one in scan.volumes], np.array([one.b for one in scan.volumes]))
    return None


def as_listed(scheme: Sequence[ListedVolume], b: np.ndarray) -> Run | None:
    """The lines of a scheme, if they have these b-values."""
    if len(scheme) != b.size or not is_near(b, np.array([line.b for line in scheme])).all():
        return None
    # A line that names no waveform goes with the next that does, and at the end with the last.
    following = next(line.waveform for line in reversed(scheme) if line.waveform)
    names = []
    for line in reversed(scheme):
        following = line.waveform or following
        names.append(following)
    return Run(names[::-1], np.full(b.size, np.nan), is_listed=True)


def _in_turn(protocol: Protocol, b: np.ndarray) -> Run | None:
    """A scan that was not exported, and has the protocol's shells for one waveform after another."""
    names = played_waveforms(protocol)
    shells = [each for each in protocol.measurements if each.b > 0 for _ in range(each.repeats)]
    planned = [[each.b for each in shells if each.waveform == name] for name in names]
    weighted = b > min(each.b for each in shells) / 2
    if not (directions := int(weighted.sum()) // len(shells)):
        return None

    def has_planned_shells(owner: np.ndarray) -> bool:
        found = [np.sort(b[weighted & (owner == index)]) for index in range(len(names))]
        wanted = [np.sort(own * directions) for own in planned]
        return all(
            one.size == other.size and np.allclose(one, other, rtol=0.2, atol=0.1)
            for one, other in zip(found, wanted, strict=True)
        )

    # Unless the series are equally long, one starts with the b = 0 volumes before its first weighted one.
    ends = directions * np.cumsum([len(own) for own in planned])
    by_count = np.minimum(np.searchsorted(ends, np.cumsum(weighted) - weighted, side="right"), len(names) - 1)
    equal_parts = [np.arange(b.size) * len(names) // b.size] if b.size % len(names) == 0 else []
    for owner in (*equal_parts, by_count):
        if has_planned_shells(owner):
            return Run([names[index] for index in owner.tolist()], np.full(b.size, np.nan))
    return None


def whole_run(protocol: Protocol, scheme: Sequence[ListedVolume], b: np.ndarray) -> Run | None:
    """These b-values as a run of all the waveforms, or None if they are no such run."""
    return as_listed(scheme, b) or as_exported(protocol, b) or _in_turn(protocol, b)
