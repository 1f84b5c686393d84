"""Permeable spheres or cylinders of many sizes, in the water of a random packing.

The equation and its constants are in ``simulation/bloch_torrey/packed_cells.py``.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from wavedesign.core import units
from wavedesign.errors import InputError
from wavedesign.fitting.model import Derived, Model, ModelKind, Option, Use, Values
from wavedesign.fitting.models import tissue

if TYPE_CHECKING:
    from wavedesign.core import Signals
    from wavedesign.simulation.bloch_torrey.equation import Equation
    from wavedesign.simulation.bloch_torrey.experiment import Experiment

_PARAMETERS = tissue.DIAMETER, replace(tissue.K, upper=200), tissue.FRACTION, tissue.DIFFUSIVITY
_DEGREES = {
    2: {"diameter": 22, "k": 14},
    3: {"diameter": 18, "k": 11, "fraction": 9, "diffusivity": 10},
    4: {"diameter": 17, "k": 10, "fraction": 9, "diffusivity": 10},
    5: {"diameter": 14, "k": 8, "fraction": 7, "diffusivity": 8},
}

_TESTED = {
    "sphere": {"diameter": (3.5, 20), "k": (0, 40), "fraction": (0.2, 0.6), "spread": (0, 0.45)},
    "cylinder": {"diameter": (5, 14), "k": (0, 15), "fraction": (0.6, 0.7), "spread": (0.1, 0.35)},
}
"""Where the model held against random walks that did not set its constants: see docs/accuracy.md."""

_MARGIN = 0.1
"""By this share a fitted value may lie outside that range without a warning, as the fit itself errs."""

_DERIVED = (
    Derived("diffusivity_out", "µm²/ms", tissue.DIFFUSIVITY_OUT.help, lambda values: values["diffusivity"]),
    Derived(
        "lifetime",
        "ms",
        "the mean time that water stays in a cell",
        lambda values: 1e3 / (values["k"] * (1 - values["fraction"])),
        inverse=("k", lambda values: 1e3 / (values["lifetime"] * (1 - values["fraction"]))),
        contrasts=("gamma",),
    ),
)
_OPTIONS = (
    tissue.GIVEN_FRACTION,
    tissue.GIVEN_DIFFUSIVITY,
    replace(tissue.GIVEN_DIFFUSIVITY_OUT, otherwise="as inside"),
    Option(
        "cell",
        "The cells' shape: sphere, or cylinder with the gradient across it.",
        "SHAPE",
        partial(units.parse_choice, "cell", choices=tuple(_TESTED)),
        "sphere",
    ),
    Option("spread", "SD of the diameters over their mean.", "X", partial(units.parse, "spread"), 0.25),
)


def _equation(experiment: Experiment, level: int, cell: str, **values: float) -> Equation:
    from wavedesign.simulation.bloch_torrey.packed_cells import MEDIA, basis_size, cells_equation

    return cells_equation(MEDIA[cell], basis_size(experiment), **values)


def _build(signals: Signals, known: Values, use: Use) -> Model:
    from wavedesign.fitting.solver_model import SolverModel

    if known.get("fraction", 0) > (most := tissue.FRACTION.upper):
        raise InputError(f"fraction = {known['fraction']:g} is above the limit of the model cells, {most:g}.")
    fits_outside = known.get("diffusivity_out") == "fit"
    parameters = (*_PARAMETERS, *[tissue.DIFFUSIVITY_OUT] * fits_outside)
    given = {name: value for name, value in known.items() if value != "fit"}
    return SolverModel("cells", _equation, rungs=-1).build(signals, parameters, given, use, _DEGREES)


def _cautions(values: Values, _: Signals) -> Iterator[str]:
    for name, (low, high) in _TESTED[values["cell"]].items():
        if values[name] < low * (1 - _MARGIN) or values[name] > high * (1 + _MARGIN):
            yield (
                f"{CELLS.stated(name, values[name])} is outside the range of {low:g} to {high:g}, in which "
                f"the model cells was tested and holds for {values['cell']}s. Its k may be several s⁻¹ off."
            )


CELLS = ModelKind(
    "cells",
    (*_PARAMETERS, tissue.DIFFUSIVITY_OUT),
    _build,
    aims=("diameter", "k"),
    derived=_DERIVED,
    options=_OPTIONS,
    cautions=_cautions,
)
