"""The slow change of a scanner's signal over a run, from the volumes at b = 0.

It is one gain for each volume, the same in all voxels, as in Vos et al., Magnetic Resonance in Medicine 77
(2017). Its logarithm is a polynomial in the volume's number. Of the polynomials that the volumes at b = 0 can
support, the simplest that explains them is taken, so a scan without drift is left exactly as it is.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wavedesign.fitting.images.sample import Sample
from wavedesign.fitting.images.series import Series
from wavedesign.fitting.images.shells import b_steps
from wavedesign.fitting.images.volume_table import VolumeTable, grouped

_HIGHEST_DEGREE, _HIGHEST_DEGREE_OF_EACH_RUN = 3, 2
_PENALTY = 7
"""By how much each coefficient must lower χ². Noise alone does that in under 1% of scans."""
_LEAST_SPAN = 0.4
"""The share of their series that the volumes at b = 0 must span. Beyond them the drift is a guess."""
_FEWEST_SPARE = 8
"""With fewer degrees of freedom, among all the voxels, drift cannot be told from noise."""
_MOST_LEVERAGE = 3
"""A gain may be this many times as uncertain as the signal of one volume."""
_LEAST_NOISE = 2e-4
"""Of a volume's mean signal, as a share. A drift of this size has no effect."""
_STEADY = 0.002
"""How far the volumes of a steady scanner scatter about a smooth curve, as a share of their signal."""
_LIKE_DRIFT = 0.01, 0.1
"""The range of a steady change in S₀ between series that may well be drift."""


@dataclass(frozen=True, eq=False)
class Drift:
    """The drift of a scan.

    Attributes:
        status: ``corrected``, ``none found``, ``not measurable`` or ``not corrected``, if that was asked for.
        curve: For each volume, the signal over that at the start of its run.
        unweighted: The volumes at b = 0.
        measured: Their mean signals, on the scale of `curve`.
    """

    status: str
    curve: np.ndarray
    unweighted: np.ndarray
    measured: np.ndarray

    @property
    def gains(self) -> np.ndarray:
        """What each volume is divided by."""
        return self.curve if self.status == "corrected" else np.ones(self.curve.size)

    @property
    def change(self) -> float:
        """The largest, as a signed share of the signal at the start."""
        return float(self.curve[abs(self.curve - 1).argmax()] - 1)

    @property
    def sentence(self) -> str:
        change = f"The signal at b = 0 drifts by {self.change:+.1%} within a run"
        return {
            "corrected": f"{change}. Every volume is corrected for that.",
            "not corrected": f"{change}. As asked, that is not corrected.",
            "none found": "The volumes at b = 0 show no drift, so none is corrected.",
            "not measurable": "Drift is not corrected, since no volumes at b = 0 are spread through the run.",
        }[self.status]

    def as_dict(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "note": self.sentence,
            "change": self.change,
            "curve": self.curve.tolist(),
            "volumes": self.unweighted.tolist(),
            "measured": self.measured.tolist(),
        }


class _Trend(NamedTuple):
    """A curve of ln gain for all volumes, with its residuals at b = 0 and its number of coefficients."""

    curve: np.ndarray
    residuals: np.ndarray
    coefficients: int


def _powers(volumes: np.ndarray, unweighted: np.ndarray, degree: int) -> np.ndarray:
    """Powers of the volumes' numbers. They go on straight beyond the first and the last at b = 0."""
    time = 2 * (volumes[:, None] - unweighted.min()) / max(np.ptp(unweighted), 1) - 1
    inside, exponents = time.clip(-1, 1), np.arange(1, degree + 1)
    return inside**exponents + exponents * inside ** (exponents - 1) * (time - inside)


def _bases(count: int, unweighted: np.ndarray, runs: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """The curves to try: one polynomial through all the runs, and then one for each."""
    for degree in range(1, _HIGHEST_DEGREE + 1):
        yield _powers(np.arange(count), unweighted, degree)
    for degree in range(1, _HIGHEST_DEGREE_OF_EACH_RUN + 1) if len(runs) > 1 else ():
        basis = np.zeros((count, len(runs), degree))
        for index, run in enumerate(runs):
            if (own := np.intersect1d(run, unweighted)).size > 1:
                basis[run, index] = _powers(run, own, degree)
        yield basis.reshape(count, -1)[:, basis.any(axis=0).ravel()]


@dataclass(frozen=True, eq=False)
class _Levels:
    """The volumes at b = 0, in sets that would agree without drift, and the series that each set is in."""

    sets: list[np.ndarray]
    series: list[np.ndarray]

    @classmethod
    def of(cls, table: VolumeTable, unweighted: np.ndarray, labels: Sequence[str]) -> "_Levels":
        sets = grouped(unweighted, labels, b_steps(table))
        series = {labels[own[0]]: own for own in grouped(np.flatnonzero(table.used), labels)}
        return cls(sets, [series[labels[own[0]]] for own in sets])

    @property
    def volumes(self) -> np.ndarray:
        return np.concatenate(self.sets)

    @property
    def spare(self) -> int:
        return self.volumes.size - len(self.sets)

    @property
    def are_spread(self) -> bool:
        pairs = [(own, series) for own, series in zip(self.sets, self.series, strict=True) if own.size > 1]
        return any(np.ptp(own) >= _LEAST_SPAN * np.ptp(series) for own, series in pairs)

    def centered(self, values: np.ndarray) -> np.ndarray:
        """The rows of `volumes`, each less the mean of its set."""
        return np.concatenate([values[own] - values[own].mean(axis=0) for own in self.sets])

    def noise(self, sample: Sample) -> float:
        """Of a volume's mean signal, as a share of it, from how the voxels scatter about that mean."""
        squares = 0.0
        for own in self.sets:
            relative = sample.values[own] / sample.means[own, None]
            squares += float(((relative - relative.mean(axis=0)) ** 2).sum())
        variance = squares / max(self.spare * (sample.voxels - 1), 1) / sample.voxels
        return max(np.sqrt(variance), _LEAST_NOISE)

    def trend(self, basis: np.ndarray, logarithms: np.ndarray) -> _Trend | None:
        """The least-squares curve, or None if the volumes at b = 0 do not hold it in place."""
        design = self.centered(basis)
        if not basis.shape[1] or np.linalg.matrix_rank(design) < basis.shape[1]:
            return None
        inverse = np.linalg.pinv(design)
        for own, series in zip(self.sets, self.series, strict=True):
            leverage = np.linalg.norm((basis[series] - basis[own].mean(axis=0)) @ inverse, axis=1)
            if own.size > 1 and leverage.max() > _MOST_LEVERAGE:
                return None
        curve = basis @ (inverse @ self.centered(logarithms))
        return _Trend(curve, self.centered(logarithms - curve), basis.shape[1])


def _best_trend(levels: _Levels, sample: Sample, runs: Sequence[np.ndarray]) -> _Trend | None:
    """The simplest curve that explains the volumes at b = 0, or None if they cannot show any."""
    if not levels.are_spread or (levels.spare - 1) + levels.spare * (sample.voxels - 1) < _FEWEST_SPARE:
        return None
    logarithms = np.log(np.where(sample.means > 0, sample.means, 1))
    tried = (levels.trend(basis, logarithms) for basis in _bases(logarithms.size, levels.volumes, runs))
    trends = [_Trend(np.zeros(logarithms.size), levels.centered(logarithms), 0), *filter(None, tried)]
    if len(trends) == 1:
        return None
    # Motion and pulsation move whole volumes, which the scatter of the voxels does not show.
    scatters = [
        each.residuals @ each.residuals / (levels.spare - each.coefficients)
        for each in trends[1:]
        if levels.spare > each.coefficients
    ]
    variance = max(levels.noise(sample) ** 2, min(scatters, default=0))
    return min(
        trends, key=lambda each: each.residuals @ each.residuals / variance + _PENALTY * each.coefficients
    )


def _is_smooth(trend: _Trend, levels: _Levels, sample: Sample) -> bool:
    """Whether the curve leaves no steps, such as series of different scales would."""
    spare = levels.spare - trend.coefficients
    allowed = max(2 * levels.noise(sample), _STEADY)
    return spare > 0 and bool(trend.residuals @ trend.residuals <= spare * allowed**2)


def estimate_drift(table: VolumeTable, series: Series, sample: Sample, corrects: bool) -> Drift:
    """The drift within each run, from the volumes at b = 0 that share an S₀."""
    count = table.b.size
    unweighted = np.flatnonzero(table.used & (table.nominal == 0) & (sample.means > 0))
    if not unweighted.size:
        return Drift("not measurable", np.ones(count), unweighted, np.zeros(0))
    runs = grouped(range(count), series.runs)
    levels = _Levels.of(table, unweighted, series.labels)
    trend = _best_trend(levels, sample, runs)
    if table.is_one_sequence and series.echoes != series.labels:
        # Waveforms of one sequence have one S₀, even if each is given its own in the fit.
        joined = _Levels.of(table, unweighted, series.echoes)
        if (across := _best_trend(joined, sample, runs)) and _is_smooth(across, joined, sample):
            levels, trend = joined, across

    curve = np.zeros(count) if trend is None else trend.curve.copy()
    for run in runs:
        curve[run] -= curve[run[0]]
    residuals = levels.centered(np.log(np.where(sample.means > 0, sample.means, 1)) - curve)
    order = levels.volumes.argsort()
    if trend is None:
        status = "not measurable"
    elif not trend.coefficients:
        status = "none found"
    else:
        status = "corrected" if corrects else "not corrected"
    return Drift(
        status, np.exp(curve), levels.volumes[order], np.exp(curve[levels.volumes] + residuals)[order]
    )


def unmeasured_drift(table: VolumeTable, series: Series, sample: Sample, drift: Drift) -> Iterator[str]:
    """A caution if S₀ changes steadily between series that are not known to differ in their echoes."""
    sets = grouped(drift.unweighted, series.labels)
    # Waveforms that were given a series each for want of a stated TE are not known to differ.
    are_stated = table.signals.series not in (None, table.signals.waveform)
    are_known_to_differ = are_stated or len({sidecar.te for sidecar in table.sidecars}) > 1
    if drift.status != "not measurable" or len(sets) < 3 or are_known_to_differ:
        return
    levels = np.array([sample.means[own].mean() for own in sets])
    change = levels[-1] / levels[0] - 1
    if (np.diff(levels) * change > 0).all() and _LIKE_DRIFT[0] < abs(change) < _LIKE_DRIFT[1]:
        yield (
            f"S₀ changes steadily from the first series to the last, by {change:+.1%}. Each has its own S₀, "
            "but if that change is drift, what drifts within each series stays in the maps. If all have one "
            "TE and one receiver gain, pass --s0 shared, which lets the drift be corrected."
        )
