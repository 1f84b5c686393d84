"""`fit_many`: one model, fitted to many sets of signals at once."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavedesign.core import Signals, units
from wavedesign.errors import InputError
from wavedesign.fitting import measurements
from wavedesign.fitting.fitter import STATUSES, Estimates, Fitter, known_s0
from wavedesign.fitting.known_values import Fixed, known_values, with_model_options
from wavedesign.fitting.model import BATCH
from wavedesign.fitting.models.known_models import model_kind

_BLOCK = 16_384
"""Fits that are in memory at once."""


@dataclass(frozen=True, eq=False)
class Fits(Estimates[np.ndarray]):
    """Many fits of one model: the attributes of a `Fit` up to `converged`, and `status`, as arrays.

    Each parameter is an attribute too.
    """

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in (values := self.__dict__.get("parameters", {})):
            raise AttributeError(f"These fits have no '{name}'. They have {', '.join(values)}.")
        return values[name]

    @property
    def diameter(self) -> np.ndarray:
        """In µm."""
        return self.parameters["diameter"]

    @property
    def k(self) -> np.ndarray:
        """In s⁻¹."""
        return self.parameters["k"]


@with_model_options
def fit_many(
    signals: Signals,
    values: ArrayLike,
    *,
    model: str = "cumulant",
    s0: float | str | None = None,
    snr: float | None = None,
    fix: Fixed = None,
    **options: Any,
) -> Fits:
    """Fit many sets of signals of the same measurements at once, such as noisy copies or voxels.

    It gives no warnings. The keywords are those of `fit`, and whether S₀ is fitted is decided once for all.
    A set that `fit` would refuse, such as an empty voxel, gets NaN and the `status` ``no signal``.

    Args:
        signals: The measurements. Their own signal is not used.
        values: The signals to fit, with shape (..., measurements).

    Returns:
        Arrays of the shape of `values` without its last axis.

    Examples:
        >>> import numpy as np
        >>> import wavedesign as wd
        >>> protocol = wd.preset("paper-sde")
        >>> signals = wd.simulate(protocol, wd.Lattice(diameter=5, k=5), engine="bloch-torrey")
        >>> noise = np.random.default_rng(0).normal(0, 0.001, (100, signals.b.size))
        >>> fits = wd.fit_many(signals, signals.signal + noise)
        >>> round(float(np.median(fits.diameter)))
        5
    """
    kind = model_kind(model)
    (known,), table = known_values([kind], options, fix), measurements.as_signals(signals, None, [kind])
    values = measurements.numbers("values", values)
    if values.shape[-1:] != table.b.shape or not values.size:
        raise InputError(f"values must have shape (fits, {table.b.size}), but has {values.shape}.")
    usable = measurements.has_signal(table, values.reshape(-1, table.b.size))
    rows = values.reshape(-1, table.b.size)[usable]
    fitter = Fitter(kind, table, "many", known, known_s0(s0, table, rows), units.parse_optional("snr", snr))
    blocks = [
        fitter.summarize(fitter.minimize(rows[first : first + _BLOCK], BATCH)).estimates
        for first in range(0, max(len(rows), 1), _BLOCK)
    ]

    def joined(parts: Iterable[np.ndarray], missing: object = np.nan) -> np.ndarray:
        found = np.concatenate(list(parts))
        whole = np.full(usable.size, missing, found.dtype)
        whole[usable] = found
        return whole.reshape(values.shape[:-1])

    return Fits(
        kind.name,
        {key: joined(block.parameters[key] for block in blocks) for key in blocks[0].parameters},
        {key: joined(block.stderr[key] for block in blocks) for key in blocks[0].stderr},
        blocks[0].assumed,
        fitter.unknowns.undetermined,
        joined(block.noise for block in blocks),
        joined((block.converged for block in blocks), False),
        status=joined((block.status for block in blocks), STATUSES[0]),
    )
