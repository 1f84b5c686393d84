"""`bloch_torrey_signal`: the solver as a JAX function."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial

import jax
import jax.numpy as jnp

from wavedesign import metrics
from wavedesign.core import Array, Number, Waveform, units
from wavedesign.errors import InputError
from wavedesign.simulation.bloch_torrey.drive import drive_of, stacked
from wavedesign.simulation.bloch_torrey.equation import LEVELS, Equation
from wavedesign.simulation.bloch_torrey.propagation import propagate
from wavedesign.simulation.geometries.known_geometries import GEOMETRIES, substrate_class
from wavedesign.simulation.substrate import make_substrate


@partial(jax.jit, static_argnames=("build", "level", "steps"))
def _signal(
    waveform: Waveform,
    b: Array | None,
    tissue: dict[str, Array],
    build: Callable[..., Equation],
    level: int,
    steps: int,
) -> Array:
    drive = stacked([drive_of(waveform, jnp.linspace(waveform.t[0], waveform.t[-1], steps + 1))])
    b = metrics.b(waveform) if b is None else b
    return propagate(build(level, **tissue), drive, jnp.zeros(b.size, int), b.ravel()).reshape(b.shape)


def bloch_torrey_signal(
    waveform: Waveform,
    diameter: Number,
    k: Number = 0.0,
    fraction: Number = 0.7,
    diffusivity: Number = 1.2,
    *,
    b: Number | None = None,
    diffusivity_out: Number | None = None,
    geometry: str = "lattice",
    level: int = 5,
    steps: int = 128,
) -> Array:
    """S/S₀ from the Bloch–Torrey solver, as a function that JAX can differentiate, compile and batch.

    Its resolution is fixed, so that it is smooth in every argument. The defaults give an error below 0.001
    for cells up to 20 µm and waveforms of a few lobes up to b = 5 ms/µm². `simulate` chooses and checks its
    own resolution. It computes in JAX's current precision.

    Args:
        waveform: Balanced, and on one axis.
        diameter: In µm.
        k: The nominal exchange rate, in s⁻¹. For the lattice only.
        fraction: The share of the water in cells. For the lattice only.
        diffusivity: In µm²/ms.
        b: One b-value or an array of them, in ms/µm², to scale the waveform to. By default its own.
        diffusivity_out: Between the cylinders of the lattice. By default as inside.
        geometry: ``lattice``, ``cylinder``, ``sphere`` or ``planes``.
        level: The size of the basis, from 0 to 7.
        steps: The number of equal time steps.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> round(float(wd.bloch_torrey_signal(pair, diameter=6.0, k=5.0)), 2)
        0.62
    """
    solvable = {name: kind for name in GEOMETRIES if hasattr(kind := substrate_class(name), "_equation")}
    kind = solvable[units.parse_choice("geometry", geometry, solvable)]
    if not isinstance(waveform, Waveform) or waveform.g.ndim != 1:
        raise InputError("bloch_torrey_signal takes a Waveform on one axis.")
    tissue = {"diameter": diameter, "k": k, "diffusivity": diffusivity, "diffusivity_out": diffusivity_out}
    names = [field.name for field in fields(kind)]
    tissue |= {"fraction": fraction} if "fraction" in names else {}
    if not any(isinstance(value, jax.core.Tracer) for value in tissue.values()):
        tissue = make_substrate(geometry, **tissue).settings()
    return _signal(
        waveform,
        None if b is None else jnp.asarray(b, float),
        {name: jnp.asarray(tissue[name], float) for name in names if tissue.get(name) is not None},
        kind._equation,
        units.parse_count("level", level, least=0, most=len(LEVELS) - 1),
        units.parse_count("steps", steps),
    )
