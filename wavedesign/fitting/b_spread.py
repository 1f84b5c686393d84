"""A model of shells whose volumes differ in b.

The signal is convex in b, so the mean of such a shell lies above the signal at its mean b. The model is
therefore averaged over the shell too. A Gauss rule for the shell's own b-values does that with two or three
of them, however many volumes there are (Golub and Welsch, Mathematics of Computation 23, 1969).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jax.tree_util import Partial

from wavedesign.core import Array, Signals
from wavedesign.fitting.interpolation import Interpolant
from wavedesign.fitting.model import Model

_TOLERANCE = 1e-4
"""How far a rule's mean may be from the mean over the volumes, as a share of S₀."""
_DIFFUSIVITIES = np.geomspace(0.01, 3, 30)
"""In µm²/ms. A rule that holds for each of these holds for any mixture of them."""
_MOST_NODES = 6


def _gauss_rule(b: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and shares that give the mean over `b` of any polynomial of a degree below 2·count."""
    basis, _ = np.linalg.qr(np.vander(b - b.mean(), count, increasing=True))
    nodes, vectors = np.linalg.eigh(basis.T @ (b[:, None] * basis))
    return nodes.clip(b.min(), b.max()), vectors[0] ** 2


def _shortest_rule(b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    exact = np.exp(-np.outer(_DIFFUSIVITIES, b)).mean(axis=1)
    nodes, shares = b.mean(keepdims=True), np.ones(1)
    for count in range(2, min(np.unique(b).size, _MOST_NODES) + 1):
        if abs(np.exp(-np.outer(_DIFFUSIVITIES, nodes)) @ shares - exact).max() <= _TOLERANCE:
            break
        nodes, shares = _gauss_rule(b, count)
    return nodes, shares


def _mean_of(function: Callable[..., Array], averaging: Array, x: Array) -> Array:
    return function(x) @ averaging.T


class BSpread(NamedTuple):
    """The b-values that stand for each shell.

    Attributes:
        shell: For each node, the index of its shell.
        b: Each node's.
        share: Each node's weight in the mean of its shell.
    """

    shell: np.ndarray
    b: np.ndarray
    share: np.ndarray

    @classmethod
    def of(cls, shells: Sequence[np.ndarray]) -> "BSpread | None":
        """From the b-values of each shell's volumes. None if the mean b will do for all."""
        nodes, shares = zip(*map(_shortest_rule, shells), strict=True)
        shell = np.repeat(np.arange(len(shells)), [each.size for each in nodes])
        return cls(shell, np.concatenate(nodes), np.concatenate(shares)) if shell.size > len(shells) else None

    @property
    def _averaging(self) -> np.ndarray:
        """The matrix that takes the nodes' signals to the shells' means."""
        return (np.arange(self.shell[-1] + 1)[:, None] == self.shell) * self.share

    def _averaged(self, function: Callable[..., Array] | Interpolant) -> Callable[..., Array] | Interpolant:
        if isinstance(function, Interpolant):
            return function._replace(outputs=self._averaging @ function.outputs)
        return (Partial if isinstance(function, Partial) else partial)(_mean_of, function, self._averaging)

    def _starts(
        self, of_nodes: Callable[[np.ndarray, np.ndarray], np.ndarray], means: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        # Within a shell, the decay is nearly that of one exponential through S₀.
        mean_b = (self._averaging @ self.b)[self.shell]
        powers = np.divide(self.b, mean_b, out=np.ones_like(mean_b), where=mean_b > 0)
        signals = np.maximum(means[:, self.shell], 0) ** powers
        return of_nodes(signals, weights[self.shell] * self.share)

    def model(self, build: Callable[[Signals], Model], shells: Signals) -> Model:
        """The model of the shells' means. `build` sets it up for measurements of one b each."""
        model = build(replace(shells._subset(self.shell), b=self.b))
        return replace(
            model,
            function=self._averaged(model.function),
            idealized=model.idealized and Partial(_mean_of, model.idealized, self._averaging),
            starts=partial(self._starts, model.starts),
        )
