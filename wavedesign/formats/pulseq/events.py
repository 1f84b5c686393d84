"""The diffusion encoding as PyPulseq gradient events."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from wavedesign.core import Scanner, Waveform, timeline_of, units
from wavedesign.errors import InfeasibleError, InputError, warn
from wavedesign.formats import resampling
from wavedesign.formats.gather import gather
from wavedesign.formats.playable import scanner_for, without_steps
from wavedesign.formats.pulseq.library import options, pypulseq
from wavedesign.sequences.blocks import HZ_PER_MT, Grid
from wavedesign.sequences.directions import parse_direction
from wavedesign.sequences.shots import Placement
from wavedesign.sequences.volumes import Encoding, on_axes


class PulseqEvents(NamedTuple):
    """An encoding for a sequence of your own. Times are in s, as in PyPulseq.

    Attributes:
        before: The gradient events of the block before the 180° pulse, one for each axis in use.
        pause: The time to leave between the two blocks, with the 180° pulse in it.
        after: The events of the block after the 180° pulse, with their physical sign.
    """

    before: tuple[SimpleNamespace, ...]
    pause: float
    after: tuple[SimpleNamespace, ...]


@dataclass(frozen=True, eq=False)
class Sampled:
    """An encoding on Pulseq's raster.

    Pulseq's samples sit at the centers of the raster's intervals. Each is the mean over its interval,
    so q is exact at every edge.

    Attributes:
        samples: The physical gradient of each segment of its placement, in Hz/m.
        waveform: The effective gradient that they make.
    """

    name: str
    samples: tuple[np.ndarray, ...]
    waveform: Waveform
    grid: Grid

    @classmethod
    def of(cls, name: str, encoding: Encoding, placement: Placement, grid: Grid) -> Sampled:
        raster, per_tick = 1e3 * grid.raster, round(grid.tick / grid.raster)
        samples, t, g = [], [], []
        for start, end in placement.segments:
            first, count = placement.origin + raster * per_tick * start, per_tick * (end - start)
            means = resampling.averages(encoding.waveform, first, raster, count)
            samples.append(placement.sign(start + 0.5) * HZ_PER_MT * means)
            t.append(first + raster * np.concatenate([[0], np.arange(count) + 0.5, [count]]))
            g.append(np.concatenate([0 * means[:1], means, 0 * means[:1]]))
        played = Waveform(np.concatenate(t), np.concatenate(g))
        resampling.check_drift(played, encoding.waveform, name, "Pass a finer --raster.")
        return cls(name, tuple(samples), played, grid)

    @cached_property
    def _steps(self) -> np.ndarray:
        """The change from each sample to the next. The ramps at the ends take half an interval."""
        return np.concatenate(
            [np.diff(np.concatenate([-each[:1], each, -each[-1:]]), axis=0) for each in self.samples]
        )

    def within_limits(self, mixing: np.ndarray) -> np.ndarray:
        """`mixing`, weakened if it must be so that the limits hold for the file's rounded numbers.

        A file has six digits of each amplitude, and seven decimals of each shape.
        """
        peak = abs(on_axes(np.concatenate(self.samples), mixing)).max()
        step = abs(on_axes(self._steps, mixing)).max() + 2e-7 * peak
        load = max(peak / self.grid.gmax, step / (self.grid.slew * self.grid.raster)) * (1 + 1e-5)
        if load**2 > 1 + resampling.TOLERANCE / 2:
            raise InfeasibleError(
                f"On Pulseq's raster, {self.name} needs {peak / HZ_PER_MT:.4g} mT/m and "
                f"{step / self.grid.raster / HZ_PER_MT / 1e3:.4g} T/m/s, which is beyond the scanner's "
                "limits. Lower b, or pass the scanner that it was designed for.",
                proven=True,
            )
        return mixing / max(load, 1)

    def events(self, mixing: np.ndarray) -> list[tuple[SimpleNamespace, ...]]:
        """Each segment's events, for each axis that has gradient."""
        unlimited = options(self.grid._replace(gmax=math.inf, slew=math.inf))
        make = partial(pypulseq().make_arbitrary_grad, first=0.0, last=0.0, system=unlimited)
        segments = [on_axes(samples, mixing).T for samples in self.samples]
        return [
            tuple(make("xyz"[i], g[i]) for i in np.flatnonzero(abs(g).max(axis=1) > 1e-9 * abs(g).max()))
            for g in segments
        ]


def pulseq_events(
    waveform: Any, *, b: Any = None, direction: Any = None, scanner: Any = None, system: Any = None
) -> PulseqEvents:
    """A waveform as PyPulseq gradient events, for a sequence of your own.

    A stimulated echo's pause includes its mixing time, and a warning says where its two 90° pulses belong.

    Args:
        waveform: A waveform, a design, or the path of a waveform file.
        b: The b-value to scale it to, in ms/µm². By default, its own.
        direction: Three numbers. By default x, or a three-axis waveform's own.
        scanner: The limits and the raster. By default, those that it was designed for.
        system: Your sequence's ``pypulseq.Opts``, in place of `scanner`.

    Raises:
        InfeasibleError: If the waveform has no pause, or is beyond the limits.

    Examples:
        >>> import wavedesign as wd
        >>> waveform = wd.design(gamma=23, tau=17).waveform
        >>> before, pause, after = wd.pulseq_events(waveform, b=2, direction=(0, 0, 1))
        >>> [gradient.channel for gradient in before], round(pause, 3)
        (['z'], 0.009)
    """
    protocol = without_steps(gather(waveform).protocol)
    if len(protocol.waveforms) > 1:
        raise InputError("pulseq_events takes one waveform. Pass each of protocol.waveforms in turn.")
    if system is not None and scanner is not None:
        raise InputError("Give either scanner or system, but not both.")
    if system is None:
        on = Grid.of(scanner_for(protocol, scanner))
    elif isinstance(system, Scanner) or not hasattr(system, "grad_raster_time"):
        raise InputError(f"system must be a pypulseq.Opts, not {type(system).__name__}.")
    else:
        tick = max(system.grad_raster_time, system.block_duration_raster)
        on = Grid(system.max_grad, system.max_slew, system.grad_raster_time, system.rf_raster_time, tick)
    ((name, one),) = protocol.waveforms.items()
    encoding = Encoding.of(one)
    placement = Placement.around_pause(name, encoding, on)
    halves, ((_, start), (end, _)) = Sampled.of(name, encoding, placement, on), placement.segments
    strength = encoding.weightings[0] if b is None else units.parse("b", b)
    along = None if direction is None else parse_direction(direction)
    before, after = halves.events(halves.within_limits(encoding.mixing(strength, along)))
    if encoding.mixing_time:
        events = [each for each in timeline_of(encoding.waveform).events if each.use != "excitation"]
        pulses = ", ".join(f"the {use} at {center - on.milliseconds(start):.6g} ms" for use, center in events)
        warn(f"{name} is a stimulated echo. Play no 180° pulse, but {pulses} into the pause.")
    return PulseqEvents(before, round((end - start) * on.tick, 9), after)
