"""The search through trains of lobes: try every number of them, vary the best, and polish on knots."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavedesign.core import Waveform
from wavedesign.metrics.switching import swings
from wavedesign.optimizer.explore import TRAIN_BATCH, Schedule, explore_trains
from wavedesign.optimizer.parametrization import COARSE, FINE, Layout
from wavedesign.optimizer.polish import Gaps
from wavedesign.optimizer.problem import Problem
from wavedesign.optimizer.solution import (
    Solution,
    Statistics,
    best_of,
    followed,
    polished,
    prepare_polish,
    refined,
)
from wavedesign.optimizer.train_starts import kinds_of, random_trains, train_like, variations
from wavedesign.optimizer.trains import Batch, Trains


class Effort(NamedTuple):
    """How many trains a search tries.

    Attributes:
        starts: Random ones, which each get a few steps.
        kept: Of those, and of the variations in each generation, how many get many steps.
        generations: How often the best are varied, at most.
        patience: After this many generations in a row without a gain, the search ends.
    """

    starts: int
    kept: int
    generations: int
    patience: int


# Two free sides have about the square of one side's local optima. A step on lobes alone takes about a
# twentieth of the time of one with a constraint on the whole waveform.
_ONE_SIDE = Effort(starts=128, kept=64, generations=4, patience=1)
_TWO_SIDES = Effort(starts=384, kept=128, generations=6, patience=2)
_CONSTRAINED = Effort(starts=128, kept=32, generations=4, patience=2)
_ESTIMATING = Effort(starts=96, kept=32, generations=2, patience=1)
_QUICK = Effort(starts=64, kept=32, generations=0, patience=0)
_GLANCE = Effort(starts=32, kept=32, generations=0, patience=0)

_SCREENING = Schedule(steps=25, rates=(0.15, 0.05), penalties=(4.0, 12.0))
"""Long enough to come near the target, so that the starts can be ranked."""

_DESCENT = Schedule(steps=90, rates=(0.08, 0.004), penalties=(7.0, 100.0))
"""It ends within about 0.1% of the loss of a local optimum."""

_QUICK_DESCENT = _DESCENT._replace(steps=60)

_SETTLING = Schedule(steps=80, rates=(0.02, 0.001), penalties=(60.0, 300.0))
"""Puts the best on their target. On knots a ramp sticks, so the polish would dent a plateau to get there."""

_FOLLOWING = Schedule(steps=45, rates=(0.06, 0.001), penalties=(15.0, 150.0))
"""From the best trains of a timing that differs by a few percent, with their multipliers."""

_TIGHTENING = Schedule(steps=120, rates=(0.02, 0.001), penalties=(1000.0, 4000.0))
"""For an estimate, which no polish follows. Near the edge of the region, a small miss can multiply b."""

_SIZES = (6, 14, 28)
"""The only numbers of lobes that a side has room for, so that few sizes are compiled."""

_ROOM, _SPARE_ROOM = 2.0, 2.6
"""A side gets room for this many times the lobes that τ asks for, and this many more."""

_SHORT_GAMMA, _LOPSIDED_ROOM = 0.2, 1.5
"""A Γ below this share of the time may take one large lobe on one side, and all the small ones on the other.
Free sides then get this many times the room."""

MOST_LOBES = 14
"""Of those that τ asks for. Beyond it, an optimum has more than a train holds."""

_RANK_OF_REPEATS = 4
"""A start falls back by this many places for each better one of its kind, so that many kinds are kept."""

_PARENTS = 12
_GAIN = 1e-3
"""A generation that lowers the loss by less has found nothing new."""

_OFF_TARGET, _STIFFNESS = 0.01, 30
"""Where a small miss multiplies b, as after a long storage, every start can end off target by this much. The
search is then repeated with its penalties times the second number."""

_MOST_POLISHED = 4
_RIVAL = 1.5
"""On knots, a train may gain this many times as much as an earlier one did."""
_RIGID_LOBES, _RIGID_GAIN = 2, 0.03
"""With so few lobes a side, Γ and τ leave a train no freedom. On knots it may gain this much more."""

_MOST_REFINED = 4
_WORTH_REFINING = 0.02
"""A violation that knots in better places may still remove."""

_NEARLY_FEASIBLE = 1.5e-3
"""A violation that other knots or another start may still remove."""

_MOST_COARSE_SWINGS = 13
"""Coarse knots hold no more, with their ramps."""

_AS_PROMISED, _MOVED = 5e-3, 0.05
"""How far the loss and the mean x of a result may be from its train's, for the two to count as the same."""

_THOROUGH_GAPS, _QUICK_GAPS = Gaps(first=3e-3, last=1e-4), Gaps(first=3e-3, last=5e-4)


def _effort(problem: Problem, trains: Trains) -> Effort:
    if not problem.thorough:
        return _QUICK
    if trains.terms.constraints:
        return _CONSTRAINED
    return _ONE_SIDE if problem.timing.symmetric else _TWO_SIDES


def _room(problem: Problem) -> int:
    """The most lobes that a side may have."""
    expected = _ROOM * problem.lobes + _SPARE_ROOM
    if not problem.timing.symmetric and problem.near[0] < _SHORT_GAMMA * problem.timing.active:
        expected *= _LOPSIDED_ROOM
    return next((each for each in _SIZES if each >= expected), _SIZES[-1])


def _first_of_each_kind(trains: Trains, batch: Batch) -> np.ndarray:
    return np.sort(np.unique(kinds_of(trains, batch), return_index=True)[1])


def _most_promising(trains: Trains, ranked: Batch, count: int) -> Batch:
    kinds = kinds_of(trains, ranked)
    better_alike = np.tril(kinds[:, None] == kinds).sum(axis=1)
    return ranked.at(
        np.argsort(np.arange(ranked.size) + _RANK_OF_REPEATS * better_alike, kind="stable")[:count]
    )


def _evolved(
    problem: Problem,
    trains: Trains,
    effort: Effort,
    rng: np.random.Generator,
    hints: Sequence[Solution],
    statistics: Statistics,
    stiffness: float = 1.0,
) -> tuple[Batch, np.ndarray]:
    """The best train of each kind, best first, with an estimate of the loss of each."""

    def descended(batch: Batch, schedule: Schedule) -> tuple[Batch, np.ndarray]:
        return explore_trains(trains, batch, schedule.stiffened(stiffness))

    most = _room(problem)
    statistics.starts += effort.starts
    screened, _ = descended(random_trains(trains, problem.lobes, most, effort.starts, rng), _SCREENING)
    known = [train_like(trains, each.waveform, each.layout.timing, most) for each in hints]
    promising = _most_promising(trains, screened, effort.kept - len(known)).joined(*known)
    found, losses = descended(promising, _DESCENT if effort.generations else _QUICK_DESCENT)
    fruitless = 0
    for _ in range(effort.generations):
        first = _first_of_each_kind(trains, found)
        found, losses = found.at(first), losses[first]
        statistics.starts += effort.kept
        children, their_losses = descended(
            variations(trains, found.at(slice(_PARENTS)), effort.kept, rng), _DESCENT
        )
        fruitless = 0 if their_losses[0] < losses[0] - _GAIN else fruitless + 1
        order = np.argsort(losses := np.append(losses, their_losses), kind="stable")
        found, losses = found.joined(children).at(order), losses[order]
        if fruitless == effort.patience:
            break
    if effort.generations:
        found, losses = descended(found.at(_first_of_each_kind(trains, found)[:TRAIN_BATCH]), _SETTLING)
    first = _first_of_each_kind(trains, found)
    return found.at(first), losses[first]


def _best_trains(
    problem: Problem,
    trains: Trains,
    effort: Effort,
    rng: np.random.Generator,
    hints: Sequence[Solution],
    statistics: Statistics,
) -> tuple[Batch, np.ndarray]:
    """`_evolved`, with a second try if the best misses its target."""
    found, losses = _evolved(problem, trains, effort, rng, hints, statistics)
    if effort.generations and found.unmet[0, 0] > _OFF_TARGET:
        stiff, their_losses = _evolved(problem, trains, _ESTIMATING, rng, hints, statistics, _STIFFNESS)
        if stiff.unmet[0, 0] < min(found.unmet[0, 0] / 2, _OFF_TARGET):
            return stiff, their_losses
    return found, losses


def _on_knots(problem: Problem, waveform: Waveform) -> tuple[Layout, np.ndarray]:
    """Knots that suit a train's waveform, and its x on them."""
    knots = COARSE if swings(waveform) < _MOST_COARSE_SWINGS else FINE
    layout = Layout.around(waveform, problem.timing, knots, problem.unit)
    return layout, layout.sample(waveform, problem.timing)


@dataclass(frozen=True, eq=False)
class _Unpolished(Solution):
    """A train on knots, as a hint. A polish can start from the knots, and a descent from the train."""

    train: Batch


def estimated_train(problem: Problem, seed: int, hints: Sequence[Solution]) -> tuple[Waveform, Solution]:
    """About the best train, as a waveform and as a hint for another search."""
    trains, hint = Trains.of(problem), hints[0] if problem.local and hints else None
    if isinstance(hint, _Unpolished) and len(hint.train.turns) == len(trains.sides):
        batch, losses = explore_trains(trains, hint.train, _FOLLOWING)
    else:
        effort = _ESTIMATING if problem.thorough else _GLANCE
        batch, losses = _best_trains(problem, trains, effort, np.random.default_rng(seed), (), Statistics())
    if problem.thorough:
        batch, losses = explore_trains(trains, batch, _TIGHTENING)
    waveform = trains.waveform(batch.at(slice(1)))
    return waveform, _Unpolished(*_on_knots(problem, waveform), losses[0], float(batch.unmet[0, 0]), batch)


def _is_worth_polishing(estimate: float, tried: Sequence[tuple[float, Solution]], best: Solution) -> bool:
    """Whether a train may lead to a better solution. `tried` has each earlier estimate and its result."""
    if len(tried) == _MOST_POLISHED:
        return False
    if not best.feasible:
        return len(tried) < 2 or best.violation < _NEARLY_FEASIBLE
    # Knots can curve where a train cannot. The earlier trains show how much that may gain.
    gain = max((promised - found.loss for promised, found in tried if found.feasible), default=_GAIN)
    return estimate - _RIVAL * max(gain, 0) < best.loss - 2 * _GAIN


def _on_better_knots(problem: Problem, best: Solution, statistics: Statistics) -> Solution:
    """Moves the knots to where the waveform bends, for as long as that pays."""
    for _ in range(_MOST_REFINED if problem.thorough else 1):
        best, before = refined(problem, best, best.layout.per_side, statistics), best
        if not (
            best.loss < before.loss - 2 * _GAIN if before.feasible else best.violation < before.violation / 2
        ):
            break
    return best


def search_trains(
    problem: Problem, rng: np.random.Generator, hints: Sequence[Solution], statistics: Statistics
) -> list[Solution]:
    """The local optima near the first hint and near the best trains."""
    prepare_polish(problem, COARSE)
    trains = Trains.of(problem)
    batch, estimates = _best_trains(problem, trains, _effort(problem, trains), rng, hints, statistics)
    found = [followed(problem, hint, statistics) for hint in hints[:1]]
    tried: list[tuple[float, Solution]] = []
    settled = []
    is_rigid = (batch.counts.max(axis=0) <= _RIGID_LOBES) & problem.thorough
    for index, estimate in enumerate(estimates[np.isfinite(estimates)].tolist()):
        hoped = estimate - _RIGID_GAIN * is_rigid[index]
        if found and not _is_worth_polishing(hoped, tried, best_of(found)):
            continue
        # Starts that ended at one value found one train, or its mirror image.
        if any(abs(estimate - promised) < _GAIN for promised, _ in tried):
            continue
        waveform = trains.waveform(batch.at(slice(index, index + 1)))
        layout, start = _on_knots(problem, waveform)
        gaps = _THOROUGH_GAPS if problem.thorough else _QUICK_GAPS
        found.append(polished(problem, layout, start, gaps, statistics))
        tried.append((estimate, found[-1]))
        # The knots were placed for the train, and suit the result only if that is nearly the same.
        is_as_promised = found[-1].feasible and abs(estimate - found[-1].loss) < _AS_PROMISED
        if is_as_promised and np.abs(found[-1].x - start).mean() < _MOVED:
            settled.append(found[-1])
    if not tried:
        return found
    best = best_of(found)
    is_unsettled = best not in settled and (best in [each for _, each in tried] or not best.feasible)
    if is_unsettled and best.violation < _WORTH_REFINING and (problem.thorough or not best.feasible):
        found.append(_on_better_knots(problem, best, statistics))
    return found
