"""The edge of the region that free waveforms reach, traced by optimization."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavedesign.errors import InfeasibleError
from wavedesign.metrics.encoding import weightings
from wavedesign.optimizer.finish import finish
from wavedesign.optimizer.goals import B_MARGIN, Condition, Goal, at_least, point_goal
from wavedesign.optimizer.limits import Limits
from wavedesign.optimizer.problem import BINDING, Problem, constraints_at
from wavedesign.optimizer.search import search
from wavedesign.optimizer.solution import Solution
from wavedesign.optimizer.target import Target

_DENT = 5e-3
"""A point this far inside the line between its neighbors gets a second try."""

_DISTINCT = 1e-3
"""Points whose logarithms are closer than this are one point."""

_STEEPNESS = 3
"""Of the loss along a direction, which makes it about as steep as log b, as the searches expect."""

_STRIP = 0.3
"""How far to either side a search between two points may go, as a share of their distance."""

_MOST_LEGS, _LONG_WAY = 4, 0.25
"""How often a search sets out toward a corner, each time that it has moved this far in the logarithms."""


class Reached(NamedTuple):
    """A point (Γ, τ) in ms, and a waveform that lies there with this b."""

    point: np.ndarray
    b: float
    solution: Solution

    @classmethod
    def of(cls, solution: Solution) -> Reached:
        b, gamma, vomega = weightings(solution.waveform)
        return cls(np.array([gamma, 1e3 * vomega**-0.5]), float(b), solution)


@dataclass(frozen=True)
class Frontier:
    """Searches for the extreme points of the region in which free waveforms reach `b` within the limits.

    Directions are in the plane of log Γ and log τ, so they mean the same on every scanner.
    """

    b: float
    limits: Limits
    seed: int

    @property
    def is_rough(self) -> bool:
        """Whether the edge is traced with less care, since a limit on stimulation makes each search dear."""
        return self.limits.pns_max is not None

    def _search(
        self,
        goal: Goal,
        near: np.ndarray,
        hints: Sequence[Reached],
        thorough: bool = False,
        local: bool = False,
    ) -> Solution:
        timing, (gamma, tau) = self.limits.timing, near
        problem = Problem(
            goal,
            constraints_at(self.b, self.limits, timing),
            timing,
            (gamma, tau),
            self.limits.cost,
            (*BINDING, "eta_d_max"),
            thorough,
            local,
            bool(self.limits.own),
        )
        return search(problem, self.seed, [each.solution for each in hints])[0]

    def strongest(self) -> Reached:
        """The waveform with the highest b anywhere, or an `InfeasibleError` if that is too low."""
        timing = self.limits.timing
        near = np.array(Target(None, None).point(timing))
        found = self._search(point_goal(near[0], near[1], maximize={"b": 1}), near, (), thorough=True)
        imposed = [each.name for each in self.limits.conditions(timing) if each.name != "balance"]
        imposed = list(dict.fromkeys(imposed))
        if not found.feasible:
            raise InfeasibleError(
                f"The search found no free waveform that keeps {' and '.join(imposed)}, at any b. "
                "Relax that, or allow a longer duration."
            )
        if (best := Reached.of(found)).b < self.b * (1 + 2 * B_MARGIN):
            raise InfeasibleError(
                f"The search found no free waveform with b = {self.b:g} ms/µm²: the strongest anywhere has "
                f"b = {best.b:.4g} ms/µm². Lower b, or relax {', '.join([*imposed, 'gmax'])} or duration.",
                finish(found.waveform, timing, self.limits, {}),
            )
        return best

    def furthest(
        self,
        start: np.ndarray,
        direction: np.ndarray,
        hints: Sequence[Reached],
        width: float | None = 0.0,
        thorough: bool = False,
        local: bool = False,
    ) -> Reached | None:
        """The furthest point in a unit direction, at most `width` off the line through `start`."""
        left, right = ({"gamma": -side * direction[1], "tau": side * direction[0]} for side in (1, -1))
        conditions = [Condition(left)] * int(width == 0) + [at_least("b", B_MARGIN)]
        conditions += [Condition(left, at_most=width), Condition(right, at_most=width)] if width else []
        forward = {"gamma": _STEEPNESS * direction[0], "tau": _STEEPNESS * direction[1]}
        goal = point_goal(start[0], start[1], self.b, maximize=forward, conditions=conditions)
        found = self._search(goal, start, hints, thorough, local)
        return Reached.of(found) if found.feasible else None

    def trace(self, count: int, progress: Callable[[int, int], None] | None = None) -> list[Reached]:
        """Up to `count` points of the edge, counterclockwise, and closest together where it bends.

        The region may have hollows, but all of its edge must be in sight from its middle.
        """
        report = progress or (lambda done, total: None)
        ring = self._corners(lambda done: report(done, count))
        if len(ring) < 3:
            return ring
        middle = np.log([each.point for each in ring]).mean(axis=0)
        tried: set[bytes] = set()
        for _ in range(3 * count):
            ring.sort(key=lambda each: np.arctan2(*(np.log(each.point) - middle)[::-1]))
            points = np.array([each.point for each in ring])
            errors, convex, depths = _shape(points)
            chords = np.hstack([points, np.roll(points, -1, axis=0)])
            depths[[point.tobytes() in tried for point in points]] = 0
            errors[[chord.tobytes() in tried for chord in chords]] = 0
            if depths.max() > _DENT:
                index = int(depths.argmax())
                ring[index] = self._pushed(
                    ring[index], middle, [ring[index - 1], ring[(index + 1) % len(ring)]]
                )
                tried.add(ring[index].point.tobytes())
            elif errors.any() and len(ring) < count:
                index = int(errors.argmax())
                tried.add(chords[index].tobytes())
                found = self._between(ring[index], ring[(index + 1) % len(ring)], convex[index])
                ring += [found] if found and all(_apart(found, each) for each in ring) else []
                report(len(ring), count)
            else:
                break
        return sorted(ring, key=lambda each: np.arctan2(*(np.log(each.point) - middle)[::-1]))

    def _corners(self, progress: Callable[[int], None]) -> list[Reached]:
        """The furthest points in eight directions."""
        known = [self.strongest()]
        # The walk starts at the top, next to the strongest waveform.
        angles = np.pi / 2 + np.arange(8) * np.pi / 4
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        for done, direction in enumerate(directions, 1):
            for _ in range(_MOST_LEGS):
                best = max(known, key=lambda each: np.log(each.point) @ direction)
                found = self.furthest(best.point, direction, [best, known[-1]], None)
                known += [found] if found else []
                # Knots and starts suit the point that a search sets out from, so a long way takes several.
                if not found or np.log(found.point / best.point) @ direction < _LONG_WAY:
                    break
            progress(done)
        ring = [max(known, key=lambda each: np.log(each.point) @ direction) for direction in directions]
        kept = [each for each, before in zip(ring, ring[-1:] + ring, strict=False) if _apart(each, before)]
        return kept or ring[:1]

    def _between(self, first: Reached, second: Reached, convex: bool) -> Reached | None:
        """A point of the edge between two others."""
        along = np.log(second.point / first.point)
        length = float(np.linalg.norm(along))
        outward = np.array([along[1], -along[0]]) / length
        # Where the edge is convex, the furthest point of a wide strip is a tip if there is one.
        width = _STRIP * length * convex
        # On three axes a new search takes a second, so the first one's solution is followed.
        local = self.limits.axes > 1 or self.is_rough
        return self.furthest(
            np.sqrt(first.point * second.point), outward, [first, second], width, local=local
        )

    def _pushed(self, dent: Reached, middle: np.ndarray, neighbors: list[Reached]) -> Reached:
        """A second, harder try at a point that may be a real hollow or a poor local optimum."""
        outward = np.log(dent.point) - middle
        outward /= np.linalg.norm(outward)
        found = self.furthest(dent.point, outward, [*neighbors, dent], thorough=not self.is_rough)
        return found if found and np.log(found.point / dent.point) @ outward > 0 else dent


def _apart(first: Reached, second: Reached) -> bool:
    return bool(np.linalg.norm(np.log(first.point / second.point)) > _DISTINCT)


def _shape(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three arrays about a ring, with distances as shares of Γ and τ.

    They hold how far the edge may be from the chord after each point, whether both ends of that chord
    are convex, and how far each point lies inside the line between its neighbors.
    """
    before, after = 1 - np.roll(points, 1, axis=0) / points, np.roll(points, -1, axis=0) / points - 1
    cross = before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0]
    turn = np.arctan2(cross, (before * after).sum(axis=1))
    turns = np.array([turn, np.roll(turn, -1)])
    length = np.linalg.norm(np.log1p(after), axis=1)
    # A sharp turn at one end only is a tip that has been found, so the milder turn counts for more.
    errors = length**1.5 * np.sqrt((abs(turns) + 0.03).prod(axis=0))
    return errors, turns.min(axis=0) > 0, -cross / np.linalg.norm(before + after, axis=1)
