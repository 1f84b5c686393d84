"""Two waveforms with the same restricted ADC over a range of sizes, and Γ as far apart as can be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np

from wavedesign import metrics
from wavedesign.core import Array, Waveform
from wavedesign.errors import InfeasibleError
from wavedesign.metrics.restriction import restricted_attenuation
from wavedesign.optimizer.finish import Design, reaches
from wavedesign.optimizer.goals import B_MARGIN, Goal, log_point
from wavedesign.optimizer.limits import Limits
from wavedesign.optimizer.together import Together

TOLERANCE = 0.02
"""How far apart the two restricted ADCs may be, as a share of the smaller."""

_AIM = 0.018
"""The search keeps this at its few sizes, which leaves room for the sizes between them."""

_SIZES = 9

_SPAN_UNIT = 0.1
"""A span in Γ of this share of the duration counts as 1 in the loss, which makes that as steep as log b."""

_SLACK_ETA_K = 0.6
_STIMULATION_MARGIN = 1.003
"""Stimulation can peak between knots, and the final check then weakens the waveform a little."""


@dataclass(frozen=True)
class Pores:
    """Impermeable cylinders with diameters from `smallest` to `largest` in µm, and a D₀ in µm²/ms."""

    smallest: float
    largest: float
    diffusivity: float

    def attenuation(self, waveforms: Sequence[Waveform], sizes: int) -> np.ndarray:
        """`restricted_attenuation` at this many sizes."""
        diameters = np.geomspace(self.smallest, self.largest, sizes)
        return restricted_attenuation(waveforms, diameters, self.diffusivity)

    def mismatch(self, pair: Sequence[Waveform]) -> float:
        """The largest difference between two waveforms' ADCs, as a share of the smaller."""
        adc = np.diagonal(self.attenuation(pair, 5 * _SIZES), axis1=1, axis2=2) / [
            metrics.b(each) for each in pair
        ]
        return float((adc.max(axis=1) / adc.min(axis=1)).max() - 1)


def _rows(pair: Sequence[Waveform], forms: Array, log_b: Array, reach: Array) -> Array:
    points = jnp.stack([log_point(each) for each in pair])
    log_adc = [jnp.log(forms @ each.g @ each.g) - at[0] for each, at in zip(pair, points, strict=True)]
    difference, gamma = log_adc[0] - log_adc[1], jnp.exp(points[:, 1])
    loss = (gamma[:1] - gamma[1:]) / reach
    return jnp.concatenate([loss, log_b - points[:, 0], difference - _AIM, -difference - _AIM])


def _goal(together: Together, pores: Pores, b: float) -> Goal:
    t = together.layout.t
    forms = pores.attenuation([Waveform(t, g) for g in np.eye(t.size)], _SIZES)
    parameters = (forms, np.log(b) + B_MARGIN, np.float64(_SPAN_UNIT * together.limits.timing.duration))
    return Goal(_rows, parameters, np.zeros(2 + 2 * _SIZES, bool))


def matched_pair(pair: Sequence[Design], pores: Pores, b: float, limits: Limits, seed: int) -> list[Design]:
    """Move the two ends of a cross's Γ arm until their restricted ADCs agree, at the least cost in span."""
    # ηk is dear to differentiate, and grows with Γ, so it matters only if it nearly binds already.
    has_slack = max(each.metrics.eta_k for each in pair) < _SLACK_ETA_K * (limits.eta_k_max or 0)
    together = Together(limits, pair[0].metrics.tau)
    searching = replace(together, limits=limits.without(["eta_k_max"])) if has_slack else together
    goal = _goal(together, pores, b * _STIMULATION_MARGIN if limits.pns_max else b)
    request = {"b": b, "match_sizes": [pores.smallest, pores.largest]}
    for x in searching.solutions(goal, [each.waveform for each in pair], seed):
        designs = [
            found for each in x if (found := together.design(each, b, request)) and reaches(found.metrics, b)
        ]
        if len(designs) == len(pair) and pores.mismatch([each.waveform for each in designs]) <= TOLERANCE:
            return designs
    raise InfeasibleError(
        f"The search found no two waveforms with b = {b:g} ms/µm² whose restricted ADCs agree from "
        f"{pores.smallest:g} to {pores.largest:g} µm. Lower b, narrow the sizes, or allow a longer duration."
    )
