"""What a search minimizes, and the conditions on b, Γ and τ that it holds meanwhile."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from wavedesign.core import Array, Waveform
from wavedesign.metrics.encoding import rough_weightings, weightings

_QUANTITIES = ("b", "gamma", "tau")

B_MARGIN = 2e-5
"""How far above its b a search aims, as a share, so that the waveform keeps b on the raster."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Goal:
    """What to minimize, with the conditions that share its computation.

    Attributes:
        function: Takes (waveforms, *parameters) and returns a vector: the loss, then the residuals.
        parameters: Traced, so that new values need no compilation.
        equality: For each residual, whether it must be zero. Else it must be at most zero.
    """

    function: Callable[..., Array] = field(metadata={"static": True})
    parameters: tuple[Any, ...]
    equality: np.ndarray

    def suited(self, mirrored: bool, rough: bool) -> Goal:
        """The same in a cheaper form, if it has one: for symmetric waveforms, or to about 0.1%."""
        plain = self.function is _point_rows(False, False)
        return replace(self, function=_point_rows(mirrored, rough)) if plain else self


def log_point(waveform: Waveform, mirrored: bool = False, rough: bool = False) -> Array:
    """The logarithms of b, Γ and τ, in which goals are well scaled on any scanner."""
    if mirrored:
        t, middle = waveform.t, waveform.t.size // 2 + 1
        waveform = Waveform(jnp.minimum(t[:middle], t[-1] / 2), waveform.g[:middle])
    b, gamma, vomega = (rough_weightings if rough else weightings)(waveform, mirrored)
    return jnp.log(jnp.stack([b, gamma, vomega])) * np.array([1, 1, -0.5]) + np.array([0, 0, np.log(1e3)])


def rows_at(point: Array, origin: Array, weights: Array, offsets: Array, attraction: Array) -> Array:
    """The loss and the residuals of a `point_goal`, from the logarithms of b, Γ and τ and its parameters."""
    point = point - origin
    distance = jnp.sqrt(((attraction[1:] * point[1:]) ** 2).sum() + 1e-4 * attraction[0] ** 2 + 1e-12)
    return (weights * point).sum(axis=1) + offsets + np.array([1.0, 0, 0, 0]) * distance


@cache
def _point_rows(mirrored: bool, rough: bool) -> Callable[..., Array]:
    def rows(waveforms: Sequence[Waveform], *parameters: Array) -> Array:
        return rows_at(log_point(waveforms[0], mirrored, rough), *parameters)

    return rows


class Condition(NamedTuple):
    """A weighted sum of the logarithms of b, Γ and τ, each over the goal's own, is 0 or at most a limit."""

    weights: Mapping[str, float]
    at_most: float | None = None


def held(name: str) -> Condition:
    """The quantity has the goal's value."""
    return Condition({name: 1})


def at_least(name: str, margin: float) -> Condition:
    """The quantity exceeds the goal's value by at least this share."""
    return Condition({name: -1}, at_most=-margin)


def point_goal(
    gamma: float,
    tau: float,
    b: float = 1.0,
    *,
    maximize: Mapping[str, float],
    conditions: Sequence[Condition] = (),
    attraction: Mapping[str, float] = MappingProxyType({}),
) -> Goal:
    """A goal that is linear in the logarithms of b, Γ and τ. All such goals share one compilation.

    Args:
        gamma: The Γ that the conditions refer to. `tau` and `b` likewise.
        maximize: The weight of each quantity's logarithm in what is maximized.
        conditions: Up to three.
        attraction: For Γ and τ, the weight in the loss of the distance from the goal's value.
    """
    padded = [*conditions, *[Condition({}, at_most=1.0)] * (3 - len(conditions))]
    loss = Condition({name: -weight for name, weight in maximize.items()})
    rows = np.array(
        [[each.weights.get(name, 0.0) for name in _QUANTITIES] for each in (loss, *padded)], float
    )
    offsets = -np.array([each.at_most or 0.0 for each in (loss, *padded)])
    pulls = [attraction.get(name, 0.0) for name in _QUANTITIES[1:]]
    parameters = (np.log([b, gamma, tau]), rows, offsets, np.array([max(pulls), *pulls]))
    return Goal(_point_rows(False, False), parameters, np.array([each.at_most is None for each in padded]))
