"""`analyze`: every metric of one waveform, as plain numbers."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from wavedesign.core import PathLike, Scanner, Waveform, find_pause, timeline_of, units
from wavedesign.core.coil import Coil, load_coil, models_of
from wavedesign.core.peaks import g_peak, slew_peak, vector_peaks
from wavedesign.errors import InputError
from wavedesign.metrics import encoding, exchange, restriction, sequence, switching
from wavedesign.metrics.segments import corners

METRIC_NAMES = (
    *("b", "gamma", "vomega", "tau", "eta_d", "eta_k"),
    *("efficiency", "g_peak", "slew_peak", "duration", "pause"),
)
"""The metrics that every table shows."""


@dataclass(frozen=True)
class Metrics:
    """What a waveform encodes, and what it asks of the scanner.

    Attributes:
        b: In ms/µm².
        gamma: The exchange weighting Γ, in ms.
        vomega: The restriction weighting Vω, in s⁻².
        tau: Vω^(−1/2), in ms.
        eta_d: The share of the encoding power above ω_thr.
        eta_k: The squared error of the first-order exchange term.
        efficiency: 4b / (γ²G²T³).
        g_peak: In mT/m.
        slew_peak: In T/m/s. It is infinite if the waveform has a step.
        duration: From the first sample to the last, in ms.
        pause: The time without gradient that holds the 180° pulse, in ms.
        imbalance: |q| at the end, as a share of its peak. It is 0 for a spin echo.
        g_rms: The root mean square gradient over the duration, in mT/m.
        maxwell: The size of ∫g² before the 180° pulse less ∫g² after it, in (mT/m)²·ms.
        m1: The velocity weighting: |mean q| as a share of q's peak.
        m2: The acceleration weighting: |mean of q·s| as a share of q's peak, with s from −1 to 1.
        pns: The predicted nerve stimulation, if the coil is known: as a share of the limit, or by GE's
            model as a share of the threshold, of which GE allows 0.8.
        b_delta: For three axes, the b-tensor's anisotropy: 1 linear, 0 spherical, −0.5 planar.
        b_tensor_shape: For three axes: linear, prolate, spherical, oblate or planar.
        cardiac: The predicted stimulation of the heart as a share of its limit, if the coil has that model.
        swings: How often the gradient crosses its full range. A pair of trapezoids has 2.
        eddy: What is left of an eddy current at the end, as a share of the peak gradient.
        te: The echo time in ms, if the timeline tells it. It leaves out the mixing time.
        before: The length of the first window for encoding in ms, if the timeline tells it.
        after: The length of the last.
        mixing: The time that the magnetization is stored, in ms. It is 0 for a spin echo.
        signal_left: What relaxation and a stimulated echo leave of the signal, if T₂, T₁ and TE are known.
        vomega_spread: For three axes, the highest Vω over the lowest, along the directions that are encoded.
        g_vector: For three axes, the greatest length of the gradient vector, in mT/m.
        slew_vector: That of its slew rate, in T/m/s.
        directions: For three axes and a known scanner: ``any`` if it can be turned to every direction,
            and ``along the axes`` if only those can surely be swapped and reversed.
        further: The names and values of the metrics that limits bring, each of which is an attribute too.
            `background`, if the excitation is known, is the cross term with a constant background gradient:
            |∫q q₀| / ∫|q| q₀. `acoustic`, if bands are known, is the largest share of the physical
            gradient's ∫g² in one of them.
    """

    b: float
    gamma: float
    vomega: float
    tau: float
    eta_d: float
    eta_k: float
    efficiency: float
    g_peak: float
    slew_peak: float
    duration: float
    pause: float
    imbalance: float
    g_rms: float
    maxwell: float
    m1: float
    m2: float
    pns: float | None = None
    b_delta: float | None = None
    b_tensor_shape: str | None = None
    cardiac: float | None = None

    @property
    def stimulation(self) -> float | None:
        """The higher of `pns` and `cardiac`."""
        return self.pns and max(self.pns, self.cardiac or 0.0)

    swings: float | None = None
    eddy: float | None = None
    te: float | None = None
    before: float | None = None
    after: float | None = None
    mixing: float | None = None
    signal_left: float | None = None
    vomega_spread: float | None = None
    g_vector: float | None = None
    slew_vector: float | None = None
    directions: str | None = None
    further: tuple[tuple[str, float], ...] = ()

    def __getattr__(self, name: str) -> float | None:
        if name not in limit_metrics():
            raise AttributeError(f"Metrics has no attribute '{name}'.")
        return dict(self.further).get(name)

    def as_dict(self) -> dict[str, Any]:
        """The values by name, without those that do not apply."""
        values = asdict(self)
        values |= dict(values.pop("further"))
        return {name: value for name, value in values.items() if value is not None}


def limit_metrics() -> dict[str, Callable[[Waveform, Coil | None], float | None]]:
    """How to measure each metric that a limit brings in its own file."""
    from wavedesign.optimizer.constraints.known_limits import OPTIONS

    return {option.metric: option.measure for option in OPTIONS.values() if option.metric and option.measure}


def _three_axes(waveform: Waveform) -> dict[str, Any]:
    if waveform.g.ndim == 1:
        return {}
    shares, axes = np.linalg.eigh(encoding.b_tensor(waveform) / encoding.b(waveform))
    delta = float(1.5 * max(shares - 1 / 3, key=abs))
    ideal = (
        name for name, at in (("linear", 1), ("spherical", 0), ("planar", -0.5)) if abs(delta - at) < 0.02
    )
    # In a basis where B is 1 along what it encodes, the eigenvalues of ∫g gᵀ are the extremes of their ratio.
    basis = axes[:, shares > 1e-3] / np.sqrt(shares[shares > 1e-3])
    weights = np.linalg.eigvalsh(basis.T @ sequence.maxwell(waveform, ()) @ basis)
    g, slew = vector_peaks(waveform)
    scanner = waveform.scanner
    turns = scanner and g <= scanner.gmax * (1 + 1e-6) and slew <= scanner.slew * (1 + 1e-6)
    return {
        "b_delta": round(delta, 9) + 0.0,
        "b_tensor_shape": next(ideal, "prolate" if delta > 0 else "oblate"),
        "vomega_spread": float(weights[-1] / weights[0]),
        "g_vector": g,
        "slew_vector": slew,
        "directions": ("any" if turns else "along the axes") if scanner else None,
    }


def analyze(
    waveform: Waveform,
    *,
    eta_diameter: float = 20.0,
    eta_diffusivity: float = 2.0,
    eta_rate: float = 20.0,
    pns_model: Coil | PathLike | None = None,
    pns_axis: str = "x",
    eddy_time: units.Values | None = None,
    t1: units.Value | None = None,
    t2: units.Value | None = None,
) -> Metrics:
    """Measure a waveform, in float64.

    Args:
        waveform: An effective waveform.
        eta_diameter: The cylinder behind ηd, in µm.
        eta_diffusivity: D₀ behind ηd, in µm²/ms.
        eta_rate: The exchange rate behind ηk, in s⁻¹.
        pns_model: A Siemens ``.asc`` file, a GE system's name or ``"example"``, to predict stimulation.
            By default the model of the waveform's scanner, if it has one.
        pns_axis: The coil axis that plays a one-axis waveform: x, y, z, or any (the worst of them).
        eddy_time: The time constants behind `eddy` in ms, of which the worst counts. By default those that
            the waveform was designed to null, or else 50.
        t1: T₁ in ms, for `signal_left` of a stimulated echo.
        t2: T₂ in ms, for `signal_left`.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> found = wd.analyze(pair)
        >>> round(found.b, 2), round(found.gamma, 1), round(found.tau, 1)
        (6.11, 12.3, 18.4)
    """
    if not isinstance(waveform, Waveform):
        raise InputError(f"analyze takes a Waveform, not {type(waveform).__name__}. wd.load reads one.")
    waveform = waveform.checked()
    diameter, diffusivity = units.parse("diameter", eta_diameter), units.parse("diffusivity", eta_diffusivity)
    start, end = find_pause(waveform)
    timeline = timeline_of(waveform)
    flips, windows = timeline.flips, [round(last - first, 9) for first, last in timeline.windows]
    constants = units.parse_list("eddy_null", eddy_time or waveform.request.get("eddy_null", 50.0))
    lines = corners(waveform)
    b, gamma, vomega = map(float, encoding.weightings(lines))
    m1, m2 = np.linalg.norm(sequence.mean_q(lines).reshape(2, -1), axis=1) / encoding.q_peak(waveform)
    coil = Scanner.of(waveform.scanner).pns_model if pns_model is None else load_coil(pns_model)
    peaks = {name: sequence.pns_peak(waveform, flips, one, pns_axis) for name, one in models_of(coil).items()}
    further = {name: measure(lines, coil) for name, measure in limit_metrics().items()}
    return Metrics(
        b=b,
        gamma=gamma,
        vomega=vomega,
        tau=1e3 * vomega**-0.5,
        eta_d=float(restriction.eta_d(lines, diameter, diffusivity)),
        eta_k=float(exchange.eta_k(lines, units.parse("k", eta_rate))),
        efficiency=float(encoding.efficiency(lines)),
        g_peak=float(g_peak(waveform)),
        slew_peak=float(slew_peak(waveform)),
        duration=round(float(np.ptp(waveform.t)), 9),
        pause=round(end - start, 9),
        imbalance=round(encoding.imbalance(waveform), 12),
        g_rms=float(sequence.g_rms(waveform)),
        maxwell=round(float(np.linalg.norm(sequence.maxwell(waveform))), 6),
        m1=round(float(m1), 12),
        m2=round(float(m2), 12),
        pns=peaks.get("pns"),
        cardiac=peaks.get("cardiac"),
        swings=round(float(switching.swings(waveform)), 6),
        eddy=round(max(float(switching.eddy(lines, each)) for each in constants), 10),
        te=timeline.te,
        before=windows[0] if windows else None,
        after=windows[-1] if windows else None,
        mixing=timeline.mixing,
        signal_left=timeline.signal_left(units.parse_optional("t1", t1), units.parse_optional("t2", t2)),
        further=tuple((name, value) for name, value in further.items() if value is not None),
        **_three_axes(lines),
    )
