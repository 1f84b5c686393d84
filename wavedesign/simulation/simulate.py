"""`simulate`: the signals of a protocol in a substrate, from either engine."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavedesign import metrics
from wavedesign._runtime.memory import remembered
from wavedesign.core import Protocol, Signals, Waveform, units
from wavedesign.core.signals import echo_labels, series_of
from wavedesign.core.timeline import Timeline
from wavedesign.errors import InputError, warn
from wavedesign.formats.gather import Source, gather
from wavedesign.metrics.encoding import imbalance, weightings
from wavedesign.simulation.bloch_torrey.experiment import require_linear
from wavedesign.simulation.geometries.known_geometries import GEOMETRIES, substrate_class
from wavedesign.simulation.substrate import Substrate, Tissue
from wavedesign.simulation.walk.orientation import Orientation, parse_orientation
from wavedesign.simulation.walk.plan import count_steps
from wavedesign.simulation.walk.random_walk import WALKERS, Outcome, walk

ENGINES = ("montecarlo", "bloch-torrey")

_MOST_IMBALANCE = 0.01


@remembered
def _measured(t: np.ndarray, g: np.ndarray) -> tuple[float, ...]:
    """b, Γ, Vω, and q at the end as a share of its peak. They cost as much as the solver's whole answer."""
    waveform = Waveform(t, g)
    with np.errstate(all="ignore"):
        return (*map(float, weightings(waveform)), imbalance(waveform))


def _playable(name: str, waveform: Waveform, keep_direction: bool) -> Waveform:
    """The waveform, on one axis if it is linear. Or an error if the engines cannot take it."""
    waveform = waveform.checked()
    if not _measured(waveform.t, waveform.g)[0] > 0:
        raise InputError(f"The waveform '{name}' has b = 0, so it cannot be scaled to any b-value.")
    if waveform.g.ndim == 2 and not keep_direction:
        sizes, axes = np.linalg.eigh(metrics.b_tensor(waveform))
        if sizes[1] <= 1e-4 * sizes[2]:
            waveform = replace(waveform, g=waveform.g @ axes[:, 2])
    if (left := _measured(waveform.t, waveform.g)[3]) > _MOST_IMBALANCE:
        raise InputError(
            f"The waveform '{name}' is not balanced: q ends at {left:.1%} of its peak, so there "
            "is no echo. It must be the effective gradient, with the sign flipped after the 180° pulse."
        )
    return waveform


def as_protocol(
    source: Source, b: units.Values | None = None, keep_direction: bool = False, **reading: Any
) -> Protocol:
    """Any source as a protocol that the engines take. `b`, in ms/µm², replaces its measurements."""
    protocol = gather(source, "waveform1", **reading).protocol
    protocol = protocol if b is None else protocol.with_b(b)
    return replace(
        protocol,
        waveforms={name: _playable(name, w, keep_direction) for name, w in protocol.waveforms.items()},
    )


@dataclass(frozen=True)
class Engine:
    """An engine and its settings, checked."""

    name: str = "montecarlo"
    walkers: int = WALKERS
    seed: int = 0
    orientation: Orientation = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", units.parse_choice("engine", self.name, ENGINES))
        object.__setattr__(self, "walkers", units.parse_count("walkers", self.walkers, least=100))
        object.__setattr__(self, "seed", units.parse_count("seed", self.seed, least=0))
        object.__setattr__(self, "orientation", parse_orientation(self.orientation))

    def settings(self) -> dict[str, Any]:
        """Those that affect the result."""
        random = {"walkers": self.walkers, "seed": self.seed} if self.name == "montecarlo" else {}
        orientation = self.orientation if isinstance(self.orientation, str | None) else [*self.orientation]
        return {"engine": self.name} | random | ({"orientation": orientation} if orientation else {})

    def for_substrate(self, substrate: Substrate) -> "Engine":
        """This engine, or the solver if the substrate has no walls to walk among."""
        return self if substrate._has_walls else Engine("bloch-torrey")

    def check(self, protocol: Protocol, substrate: Substrate) -> None:
        """Refuse, before any long work, what this engine cannot simulate."""
        if not isinstance(substrate, tuple(map(substrate_class, GEOMETRIES))):
            raise InputError(
                f"Expected a substrate such as wd.Lattice(diameter=5), but got {substrate!r}. "
                f"The geometries are {', '.join(GEOMETRIES)}."
            )
        if not substrate._has_walls:
            if self.orientation not in (None, "powder"):
                raise InputError(
                    f"The {substrate.geometry} lie in all directions, so they take no orientation."
                )
            return
        if self.name == "montecarlo":
            count_steps(list(protocol.waveforms.values()), substrate)
            return
        substrate._solver()
        if self.orientation:
            raise InputError("The engine bloch-torrey takes no orientation. Use the random walk, montecarlo.")
        for name, waveform in protocol.waveforms.items():
            require_linear(waveform, name)

    def run(
        self,
        protocol: Protocol,
        substrate: Substrate,
        progress: Callable[[int, int], None] | None = None,
        threads: int | None = None,
    ) -> Outcome:
        """Simulate a protocol that came from `as_protocol`."""
        if self.name == "montecarlo":
            return walk(
                protocol,
                substrate,
                walkers=self.walkers,
                seed=self.seed,
                progress=progress,
                threads=threads,
                orientation=self.orientation,
            )
        signal, stderr = substrate._solver()(protocol)
        rate = substrate.k_realized if isinstance(substrate, Tissue) else None
        return Outcome(signal, stderr, np.zeros((0, signal.size)), rate, None)


def tabulate(
    protocol: Protocol, signal: np.ndarray, stderr: np.ndarray | None = None, **more: Any
) -> Signals:
    """Signals in the order of a protocol's measurements, with each one's b, Γ and Vω."""
    names = tuple(measurement.waveform for measurement in protocol.measurements)
    weighting = {name: _measured(w.t, w.g)[1:3] for name, w in protocol.waveforms.items()}
    gamma, vomega = np.array([weighting[name] for name in names]).T
    b = np.array([measurement.b for measurement in protocol.measurements], dtype=float)
    return Signals(
        names, b, gamma, vomega, signal, stderr, protocol, series=series_of(protocol, names), **more
    )


def stored_share(protocol: Protocol, t1: float | None) -> np.ndarray:
    """For each measurement, the share of the signal that its periods of storage leave."""
    timelines = (protocol.waveforms[each.waveform].timeline or Timeline() for each in protocol.measurements)
    return np.array(
        [0.5 ** len(each.storage) * math.exp(-each.mixing / (t1 or math.inf)) for each in timelines]
    )


def simulate(
    source: Source,
    substrate: Substrate,
    *,
    b: units.Values | None = None,
    engine: str = "montecarlo",
    walkers: int = WALKERS,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    orientation: str | Sequence[float] | None = None,
    t1: float | None = None,
) -> Signals:
    """Simulate the signals of a protocol, free of measurement noise.

    Args:
        source: A protocol, a waveform, a list or a dictionary of waveforms, or the paths of their files.
        substrate: A `Lattice`, `Packed`, `Spheres`, `Neurites`, `Cylinder`, `Sphere`, `Planes` or `Free`.
        b: b-values in ms/µm², at which to measure every waveform. By default a protocol's own
            measurements are used, and a loose waveform is measured at its own b.
        engine: ``montecarlo``, the random walk, or ``bloch-torrey``, the deterministic solver.
        walkers: How many the random walk uses. Its error falls as their square root.
        seed: Of the random walk.
        progress: Called with the work done and its total.
        orientation: The axis of cylinders or the normal of planes, such as ``"z"`` or ``(0, 1, 1)``, or
            ``"powder"`` for the mean over all. A waveform on one axis then plays along x. By default a
            linear encoding crosses the walls, and for other shapes cylinders lie along z and planes across x.
        t1: In ms. A stimulated echo then keeps ½ exp(−mixing/T₁) of a spin echo's signal.

    Returns:
        One row for each measurement. For cells with membranes, ``settings["k_realized"]`` is the exchange
        rate that they achieve, in s⁻¹, and ``settings["permeability"]`` is in µm/ms.

    Raises:
        InputError: If a waveform is not balanced, or the engine cannot take its shape.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> signals = wd.simulate(pair, wd.Free(diffusivity=1), b=[0, 1], engine="bloch-torrey")
        >>> signals.signal.round(3).tolist()
        [1.0, 0.368]
    """
    chosen, t1 = Engine(engine, walkers, seed, parse_orientation(orientation)), units.parse_optional("t1", t1)
    protocol = as_protocol(source, b, isinstance(chosen.orientation, tuple))
    chosen.check(protocol, substrate)
    chosen = chosen.for_substrate(substrate)
    outcome = chosen.run(protocol, substrate, progress)
    settings = substrate.settings()
    if isinstance(substrate, Tissue):
        settings |= {"k_realized": outcome.k_realized, "permeability": substrate.permeability}
    settings |= chosen.settings() | ({"time_step": outcome.dt} if outcome.dt else {})
    if t1 is None:
        return tabulate(protocol, outcome.signal, outcome.stderr, settings=settings)
    left = stored_share(protocol, t1)
    if (left == 1).all():
        warn("t1 has no effect, since no waveform is known to be a stimulated echo.")
    signals = tabulate(protocol, left * outcome.signal, left * outcome.stderr, settings=settings | {"t1": t1})
    return signals if (left == 1).all() else replace(signals, series=echo_labels(protocol, signals.waveform))
