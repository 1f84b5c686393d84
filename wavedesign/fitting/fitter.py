"""What `fit`, `fit_many` and `fit_images` share: bounded least squares on the signals, for any model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from wavedesign.core import Signals, units
from wavedesign.core.signals import weights_of
from wavedesign.errors import InputError
from wavedesign.fitting import least_squares, measurements, standard_errors
from wavedesign.fitting.b_spread import BSpread
from wavedesign.fitting.known_values import Known
from wavedesign.fitting.model import Model, ModelKind, Use
from wavedesign.fitting.standard_errors import Uncertainty
from wavedesign.fitting.unknowns import Unknowns

STATUSES = ("no signal", "fitted", "at a bound", "undetermined")

_CLEAR_LEAD = 3
"""In standard deviations."""

_ROUNDING = 1e-14
"""A mean square of the residuals below this, with S₀ = 1, is an exact fit. Its size means nothing."""

Values = TypeVar("Values", float, np.ndarray)

Variances = Callable[[slice, np.ndarray], np.ndarray]
"""From some of the fits and their predicted signals, the variance of one acquisition behind each signal."""


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Generic[Values]):
    """What `Fit` holds as numbers, and `Fits` as arrays with one entry for each fit.

    Attributes:
        model: The model's name.
        parameters: The model's results by name, such as ``k`` in s⁻¹. One that is undetermined is NaN.
        stderr: Their standard errors. Two of them cover the truth in about 95% of fits.
        assumed: The values that were taken as known.
        undetermined: For each parameter that the measurements cannot determine, the reason.
        noise: The standard deviation of one acquisition behind `stderr`, in the signals' unit.
        converged: Whether the fit ended at a minimum.
        status: ``fitted``, ``at a bound``, ``undetermined`` (a parameter is NaN, or the fit did not
            converge) or ``no signal`` (all are NaN).
    """

    model: str
    parameters: Mapping[str, Values]
    stderr: Mapping[str, Values]
    assumed: Mapping[str, Any]
    undetermined: Mapping[str, str]
    noise: Values
    converged: Any
    status: Any = field(default="fitted", kw_only=True)


def known_s0(s0: units.Value | None, signals: Signals, values: np.ndarray) -> float | None:
    """S₀ as it is given, or 1 if the rows of `values` are normalized. None if it must be fitted."""
    if s0 is None:
        return 1.0 if values.size and measurements.is_normalized(signals, values) else None
    if units.is_word(s0, "fit"):
        return None
    try:
        return float(units.parse("s0", s0))
    except InputError:
        raise InputError(f"s0 must be a positive number or 'fit', but is {s0}.") from None


class Minima(NamedTuple):
    """Where each start of each fit ended, best first. Signals and S₀ are in units of `scale`."""

    state: least_squares.Iterate
    scale: np.ndarray

    @property
    def best(self) -> least_squares.Iterate:
        return self.state.of(np.s_[:, 0])


class Summary(NamedTuple):
    """The estimates of some fits, and what else is known of each.

    Attributes:
        estimates: With an entry for each fit.
        unsupported: For some results, the fits whose signals do not show them, and the reason.
        bic: Schwarz's information criterion. Of two models on the same signals, the lower is the better.
        predicted: The model's signals, if the noise was given by `Variances`.
    """

    estimates: Estimates[np.ndarray]
    unsupported: Mapping[str, tuple[np.ndarray, str]]
    bic: np.ndarray
    predicted: np.ndarray | None


class Fitter:
    """A model and its measurements.

    Args:
        kind: The model.
        signals: The measurements. Their own signal is not used.
        use: What it is set up for.
        known: The model's options, and the parameters to hold.
        s0: The signal at b = 0. None fits one for each series.
        snr: Of one acquisition at b = 0, if it is known.
        b_spread: If each measurement is a mean over volumes that differ in b.
    """

    def __init__(
        self,
        kind: ModelKind,
        signals: Signals,
        use: Use,
        known: Known,
        s0: float | None,
        snr: float | None = None,
        b_spread: BSpread | None = None,
    ) -> None:
        self.kind, self.signals, self.s0, self.snr = kind, signals, s0, snr

        def build(measured: Signals) -> Model:
            return kind.build(measured, known.values, use)

        self.model = model = b_spread.model(build, signals) if b_spread else build(signals)
        labels = list(dict.fromkeys(signals.series)) if signals.series and s0 is None else []
        self.series = {f"s0_{number}": label for number, label in enumerate(labels, 1)} if labels[1:] else {}
        members = np.array([np.equal(signals.series or "", label) for label in self.series.values()], float)
        members = members if self.series else np.ones((1, signals.b.size))
        scales = tuple(self.series or ["s0"])
        self.unknowns = Unknowns(kind, model, known, scales, members, s0 is not None).examined(signals)
        # With S₀ known, a signal at b = 0 says nothing of the tissue, nor if normalized of the noise.
        self.weights = weights_of(signals) * ((signals.b > 0) | (s0 is None))
        lower, upper, _ = self.unknowns.ranges
        self.problem = least_squares.FitProblem(model.function, np.sqrt(self.weights), lower, upper, members)
        if use == "image":
            self.problem = self.problem._replace(tolerance=model.tolerance)

    @property
    def spare(self) -> int:
        """The degrees of freedom of the residuals."""
        return int(np.count_nonzero(self.weights) - self.unknowns.estimated.sum())

    def minimize(self, values: np.ndarray, batch: int) -> Minima:
        series, b = self.problem.series, self.signals.b
        rough = np.full((len(values), 1), self.s0)
        if self.s0 is None:
            rough = np.column_stack([measurements.rough_s0(b[own], values[:, own]) for own in series > 0])
        scale = rough.max(axis=1)
        starts = self.model.starts(values / (rough @ series), self.weights)
        shares = (rough / scale[:, None])[:, None].repeat(starts.shape[1], axis=1)
        values, starts = values / scale[:, None], np.concatenate([starts, shares], axis=2)
        count, tries, size = starts.shape
        values = values.repeat(tries, axis=0)
        state = least_squares.minimize(self.problem, values, starts.reshape(-1, size), batch, tries)
        if self.model.refine:
            self.model.refine(self.problem, values, state, tries, batch)
        cost = state.cost.reshape(count, tries)
        if self.model.is_usual:
            is_unusual = ~self.model.is_usual(state.x).reshape(count, tries)
            cost = cost + np.where(is_unusual, self._clear_lead(cost.min(axis=1, keepdims=True)), 0)
        return Minima(state.of(np.argsort(cost, axis=1) + tries * np.arange(count)[:, None]), scale)

    def _clear_lead(self, least_cost: np.ndarray) -> np.ndarray:
        """By how much one minimum's sum of squares must be below another's, for that not to be chance."""
        if self.spare <= 0:
            return least_cost + _ROUNDING
        deviations = _CLEAR_LEAD * standard_errors.few_residuals_factor(self.spare)
        return deviations**2 * least_cost / self.spare + _ROUNDING

    def s0_of(self, minima: Minima) -> np.ndarray:
        """For each fit and each measurement, its S₀."""
        return (
            minima.state.x[:, 0, len(self.model.parameters) :] @ self.problem.series * minima.scale[:, None]
        )

    def predicted(self, minima: Minima, batch: int) -> np.ndarray:
        """For each fit, the model's signals."""
        found = least_squares.linearized(
            self.model.function, minima.state.x[:, 0], self.problem.series, batch
        )
        return np.vstack([signal for _, signal, _ in found]) * minima.scale[:, None]

    def _scatter(self, minima: Minima, variances: Variances, batch: int) -> tuple[np.ndarray, ...]:
        """The predicted signals, the covariance of the gradient Jᵀr, and the sum of the variances."""
        x, scale = minima.state.x[:, 0], minima.scale[:, None]
        predicted, total = np.zeros((len(x), self.weights.size)), np.zeros(len(x))
        scatter = np.zeros((len(x), x.shape[1], x.shape[1]))
        for rows, signal, slopes in least_squares.linearized(
            self.model.function, x, self.problem.series, batch
        ):
            predicted[rows] = signal * scale[rows]
            each = variances(rows, predicted[rows]) / scale[rows] ** 2
            slopes = np.ascontiguousarray(slopes)
            scatter[rows] = (slopes * (each * self.weights)[:, None]) @ slopes.mT
            total[rows] = each @ (self.weights > 0)
        return predicted, scatter, total

    def _covariance(
        self, minima: Minima, best: least_squares.Iterate, variances: Variances | None, batch: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
        """The covariances, the noise behind them, the known noise's variance or NaN, and the prediction."""
        inverse, spare = (
            standard_errors.inverse_curvature(best.curvature, self.unknowns.estimated),
            self.spare,
        )
        variance, predicted = np.full(len(inverse), np.nan), None
        if self.snr:
            variance = (best.x[:, len(self.model.parameters) :].max(axis=1) / self.snr) ** 2
        known_covariance = variance[:, None, None] * inverse
        if variances:
            # The measurements differ in their noise, but not in their weights, so the covariance is a
            # sandwich.
            predicted, scatter, total = self._scatter(minima, variances, batch)
            known_covariance = inverse @ scatter @ inverse
            absorbed = (inverse * scatter).sum(axis=(1, 2))
            variance = (total - absorbed) / spare if spare > 0 else total / np.count_nonzero(self.weights)
        is_known = variance > 0
        variance = np.where(is_known, variance, np.nan)
        residual = best.cost / spare if spare > 0 else np.full(len(inverse), np.nan)
        widening = standard_errors.misfit_factor(residual / variance, spare) ** 2
        freedom: float = spare
        if variances and not is_known.any():
            residual, freedom = standard_errors.pooled(residual * minima.scale**2, spare)
            residual = residual / minima.scale**2
        estimated = residual * standard_errors.few_residuals_factor(freedom) ** 2
        covariance = np.where(
            is_known[:, None, None],
            widening[:, None, None] * known_covariance,
            estimated[:, None, None] * inverse,
        )
        return covariance, np.sqrt(np.where(is_known, widening * variance, residual)), variance, predicted

    def _bic(self, minima: Minima, variance: np.ndarray) -> np.ndarray:
        count, unknowns = np.count_nonzero(self.weights), self.unknowns.estimated.sum()
        cost, penalty = minima.state.cost[:, 0], unknowns * np.log(count)
        mean_square = np.maximum(cost / count, _ROUNDING) * minima.scale**2
        # Few residuals can be small by chance, which the factor on the penalty allows for, as in AICc.
        factor = count / (self.spare - 1) if self.spare > 1 else np.nan
        return np.where(
            variance > 0, cost / variance + penalty, count * np.log(mean_square) + factor * penalty
        )

    def summarize(self, minima: Minima, variances: Variances | None = None, batch: int = 1) -> Summary:
        """The results and their standard errors. Without `variances` or an SNR, residuals tell the noise."""
        best, unknowns = minima.best, self.unknowns
        covariance, noise, variance, predicted = self._covariance(minima, best, variances, batch)
        uncertainty = Uncertainty(best.x, covariance)
        idle = unknowns.free & (np.einsum("nii->ni", best.curvature) == 0)
        errors = dict(zip(unknowns.names, np.where(idle, np.inf, uncertainty.errors).T, strict=True))
        for each in [each for each in unknowns.derived if each.name not in unknowns.undetermined]:
            errors[each.name] = uncertainty.error_of(partial(unknowns.result_at, each.name), each.steep)

        def error_of(formula: Callable[..., np.ndarray]) -> np.ndarray:
            return uncertainty.error_of(lambda x: formula(unknowns.values_at(x)))

        unsupported = (
            self.model.unsupported(unknowns.values_at(best.x), error_of) if self.model.unsupported else {}
        )
        never = {*unknowns.undetermined, *unknowns.pointless}
        unsupported = {
            name: why for name, why in unsupported.items() if name not in {*never, *unknowns.known.fixed}
        }
        unexpected = never if self.kind.fits_what_it_can else unknowns.pointless
        values, stderr, lost = {}, {}, ~best.converged
        for name in unknowns.reported:
            absent = unsupported[name][0] if name in unsupported else name in never
            factor = np.where(absent, np.nan, minima.scale if name in unknowns.scales else 1.0)
            values[name] = unknowns.result_at(name, best.x) * factor
            stderr[name] = errors.get(name, np.zeros(len(best.x))) * factor
            lost = lost | (np.isnan(values[name]) & (name not in unexpected))
        status = np.array(STATUSES)[np.where(lost, 3, 1 + self.at_bounds(best.x).any(axis=1))]
        assumed = unknowns.assumed | ({} if self.s0 is None else {"s0": self.s0})
        estimates = Estimates(
            self.kind.name,
            values,
            stderr,
            assumed,
            unknowns.undetermined,
            noise * minima.scale,
            best.converged,
            status=status,
        )
        return Summary(estimates, unsupported, self._bic(minima, variance), predicted)

    def at_bounds(self, x: np.ndarray) -> np.ndarray:
        """Which of the free parameters in `x` lie at a bound."""
        return self.unknowns.free & ((x <= self.problem.lower) | (x >= self.problem.upper))

    def rival(self, minima: Minima, fits: Estimates[np.ndarray]) -> dict[str, float] | None:
        """Another minimum of the first fit, within two standard deviations in cost but not in its aims."""
        aims = [name for name in self.kind.aims if not np.isnan(fits.parameters.get(name, [np.nan])[0])]
        found, cost = (
            {name: self.unknowns.result_at(name, minima.state.x[0]) for name in aims},
            minima.state.cost[0],
        )
        close = minima.state.converged[0] & (cost - cost[0] < 4 * (fits.noise[0] / minima.scale[0]) ** 2)
        apart = [abs(found[name] - found[name][0]) > 3 * fits.stderr[name][0] + 0.1 for name in aims]
        others = np.flatnonzero(close & np.any(apart, axis=0))
        return {name: float(found[name][others[0]]) for name in aims} if others.size else None
