"""Many random waveforms of one family, with all their metrics."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wavedesign._runtime.threads import cores
from wavedesign.core import Array, PathLike, Scanner, Timing, Waveform, units
from wavedesign.errors import InputError
from wavedesign.families import bulk, free, shapes, subfamilies
from wavedesign.families.bulk import Demands
from wavedesign.families.subfamilies import FAMILIES
from wavedesign.metrics.analyze import METRIC_NAMES

MOST_SAMPLED = 2_000_000
_CHUNK = 4096
_MEASURED = ("eta_d", "eta_k", "efficiency", "g_peak", "slew_peak")
_PERIODS = np.arange(1, 9)
_FEW_PERIODS = 2
_STEPS_A_PERIOD = 16


def _draw(family: str, timing: Timing, count: int, rng: np.random.Generator) -> np.ndarray:
    """One row for each waveform: the block's size, v as in `subfamilies.gap`, and the block's shape."""
    # Half have the shortest pause or the full duration, since the region's edges lie there.
    v = rng.uniform(-0.5, 1.5, count).clip(0, 1)
    share = rng.uniform(0.02, 1, count)
    if family == "fwf":
        return np.column_stack([timing.side_ms * share**0.5, v, free.levels(count, rng)])
    if family in ("sde", "dde"):
        spacing = subfamilies.WIDEST_SPACING * rng.random(count) ** 3
        return np.column_stack([timing.side_ms * share, v, spacing * (family == "dde")])
    # b falls as the square of the number of periods, and so does their chance.
    periods = rng.choice(_PERIODS, count, p=_PERIODS**-2.0 / (_PERIODS**-2.0).sum())
    largest = np.array([subfamilies.Subfamily(family, timing, float(each)).sizes[1] for each in _PERIODS])
    return np.column_stack([largest[periods - 1] * share**0.5, v, periods])


def _steps(family: str, rows: np.ndarray) -> np.ndarray:
    """How many straight lines make up each oscillating block. Two choices keep compilation short."""
    if not family.startswith("ogse"):
        return np.zeros(len(rows), dtype=int)
    return _STEPS_A_PERIOD * np.where(rows[:, 2] <= _FEW_PERIODS, _FEW_PERIODS, _PERIODS[-1])


def _build(family: str, timing: Timing, rows: np.ndarray) -> tuple[Waveform, Array]:
    """The waveforms and their gaps, for rows that share their `_steps`."""
    if family == "fwf":
        block = free.block(timing, rows[:, 0], rows[:, 2:])
    else:
        block = subfamilies.block(family, timing, rows[:, 0], rows[:, 2], int(_steps(family, rows)[0]))
    gap = subfamilies.gap(timing, block, rows[:, 1])
    return shapes.mirrored(block, gap), gap


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """Waveforms of one family, each as strong as the scanner allows.

    Each metric is an array with one entry for each waveform, in the units of `Metrics`.
    ``samples[3]`` is a `Waveform`. A slice, a mask or an array of indices gives `Samples`.
    """

    family: str
    b: np.ndarray
    gamma: np.ndarray
    vomega: np.ndarray
    tau: np.ndarray
    eta_d: np.ndarray
    eta_k: np.ndarray
    efficiency: np.ndarray
    g_peak: np.ndarray
    slew_peak: np.ndarray
    duration: np.ndarray
    pause: np.ndarray
    _timing: Timing = field(kw_only=True)
    _rows: np.ndarray = field(kw_only=True)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, int | np.integer):
            batch, _ = _build(self.family, self._timing, self._rows[index][None])
            return shapes.spin_echo((batch.t[0], batch.g[0]), self._timing.scanner)
        return replace(self, **{name: getattr(self, name)[index] for name in (*METRIC_NAMES, "_rows")})

    def as_dict(self) -> dict[str, np.ndarray]:
        """The metrics by name, ready for a data frame."""
        return {name: getattr(self, name) for name in METRIC_NAMES}

    def most_efficient(self, neighborhood: units.Value = 1.0) -> Samples:
        """The most efficient waveform in each square of Γ and τ, whose side is `neighborhood` in ms."""
        try:
            side = units.parse("time", neighborhood, zero=False)
        except InputError:
            raise InputError(
                f"neighborhood must be a positive time in ms, but is {neighborhood!r}."
            ) from None
        order = np.argsort(-self.efficiency, kind="stable")
        cells = np.floor(self.gamma / side) + 1j * np.floor(self.tau / side)
        return self[np.sort(order[np.unique(cells[order], return_index=True)[1]])]

    def __repr__(self) -> str:
        return f"Samples({len(self):,} {self.family} waveforms)"


def sample(
    family: str = "fwf",
    count: int = 10_000,
    *,
    scanner: Scanner | PathLike | None = None,
    duration: units.Value = 120.0,
    pause: units.Value = 9.0,
    b: units.Value | None = None,
    eta_d_max: units.Value | None = None,
    eta_k_max: units.Value | None = None,
    neighborhood: units.Value | None = None,
    seed: int = 0,
    eta_diameter: units.Value = 20.0,
    eta_diffusivity: units.Value = 2.0,
    eta_rate: units.Value = 20.0,
) -> Samples:
    """Draw mirror-symmetric waveforms at random, and measure them under ``vmap``.

    The keywords that are not listed are those of `Limits`.

    Args:
        family: ``fwf``, ``sde``, ``dde``, ``ogse-cos`` or ``ogse-sin``.
        count: How many to draw. Fewer are returned if some are dropped, and that may be none.
        b: Drop those that cannot reach this b-value, in ms/µm².
        eta_d_max: Drop those with a higher ηd.
        eta_k_max: Drop those with a higher ηk.
        neighborhood: Keep only the most efficient in each square of Γ and τ with this side, in ms.
        seed: The same seed and count give the same waveforms.

    Examples:
        >>> import wavedesign as wd
        >>> samples = wd.families.sample("sde", 1000)
        >>> len(samples), bool(samples.gamma.max() < 60)
        (1000, True)
    """
    family, timing = units.parse_choice("family", family, FAMILIES), Timing.of(scanner, duration, pause)
    demands = Demands.of(b, eta_d_max, eta_k_max, eta_diameter, eta_diffusivity, eta_rate)
    count = units.parse_count("count", count, most=MOST_SAMPLED)
    rows = _draw(family, timing, count, np.random.default_rng(units.parse_count("seed", seed, least=0)))
    values = {name: np.empty(count) for name in METRIC_NAMES}

    def measure(indices: np.ndarray) -> None:
        batch, gap = _build(family, timing, rows[indices])
        found = bulk.measure(batch, _MEASURED, demands, timing.duration)
        for name, column in (found | {"duration": batch.t[:, -1], "pause": gap}).items():
            values[name][indices] = column

    steps = _steps(family, rows)
    groups = [np.flatnonzero(steps == shared) for shared in np.unique(steps)]
    chunks = [group[start : start + _CHUNK] for start in range(0, count, _CHUNK) for group in groups]
    # XLA runs batches this small on one core, and releases the interpreter's lock meanwhile.
    with ThreadPoolExecutor(min(cores(), 8)) as pool:
        # The first chunk of each group compiles, which other threads would otherwise all repeat.
        for stage in (chunks[: len(groups)], chunks[len(groups) :]):
            list(pool.map(measure, (chunk for chunk in stage if chunk.size)))
    samples = Samples(family, **values, _timing=timing, _rows=rows)[
        (demands.margins(values) >= 0).all(axis=1)
    ]
    return samples if neighborhood is None else samples.most_efficient(neighborhood)
