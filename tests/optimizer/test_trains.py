"""The search through trains of lobes, and designs with unequal sides."""

import brute_force
import jax
import numpy as np
import pytest
import random_requests

import wavedesign as wd
from wavedesign.metrics.sequence import coil_table, stimulation
from wavedesign.metrics.switching import stray_lobes
from wavedesign.optimizer.kernels import _key
from wavedesign.optimizer.parametrization import Layout
from wavedesign.optimizer.polish import _linearize
from wavedesign.optimizer.problem import Problem
from wavedesign.optimizer.solve import estimate, solve
from wavedesign.optimizer.target import Target
from wavedesign.optimizer.train_starts import random_trains, train_like, variations
from wavedesign.optimizer.trains import Trains

UNEQUAL = {"gmax": 200, "slew": 200, "te": 125, "excitation": 3, "pause": 7, "readout_lead": 19}


def problem_of(**keywords):
    limits = wd.Limits.of(**keywords)
    return Problem.of(Target(20, 8), limits, limits.timing)


@pytest.mark.parametrize("keywords", [{}, UNEQUAL, UNEQUAL | {"slew": 30, "mixing": 40}], ids=str)
def test_the_closed_forms_agree_with_plain_sums(keywords):
    trains, rng = Trains.of(problem_of(**keywords)), np.random.default_rng(0)
    batch = random_trains(trains, 2, 6, 4, rng)
    batch = batch.joined(variations(trains, batch, 4, rng))
    batch = batch._replace(stretches=rng.uniform(0, 0.3, batch.stretches.shape))
    lobes, rests = trains.lobes(batch), trains.time_unit * batch.rests
    points = lobes.log_points(trains.area_unit * batch.held[0], trains.pause + 2 * rests.mean(axis=0))
    for point, t, g in zip(
        np.exp(points).T, *map(np.transpose, lobes.corners(rests, trains.sides, trains.pause)), strict=True
    ):
        found = brute_force.measure(np.maximum.accumulate(t), g, points=20_000)
        np.testing.assert_allclose(point, (found.b, found.gamma, found.tau), rtol=5e-3)
        assert found.imbalance < 1e-5


@pytest.mark.thorough
def test_a_train_like_a_design_has_its_lobes():
    limits = wd.Limits.of(**UNEQUAL)
    (hint,), trains = solve(Target(20, 8), limits).hints, Trains.of(problem_of(**UNEQUAL))
    again = trains.waveform(train_like(trains, hint.waveform, limits.timing, 14))
    assert wd.metrics.tau(again) == pytest.approx(8, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_each_seed_reaches_the_best_known_worth_with_unequal_sides(seed):
    waveform = wd.design(10.4, 7.5, **UNEQUAL, seed=seed).waveform
    found = brute_force.measure(waveform.t, waveform.g)
    assert found.b * np.exp(-0.02 * found.swings) > 0.998 * 10.007


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["echo time", "given b", "stimulated"])
@pytest.mark.parametrize("number", range(4))
def test_seeds_agree_on_a_random_request(kind, number):
    first, second = (random_requests.judge(random_requests.request(number, kind), seed) for seed in range(2))
    assert first.worth == pytest.approx(second.worth, rel=0.01)


@pytest.mark.parametrize(
    ("kind", "number", "known"),
    [("echo time", 65, 0.805), ("symmetric", 4, 235.4)],
    ids=["nine small lobes on one side", "a rest between two lobes"],
)
def test_an_optimum_that_a_plain_train_does_not_hold_is_found(kind, number, known):
    assert random_requests.judge(random_requests.request(number, kind)).worth > 0.997 * known


@pytest.mark.thorough
@pytest.mark.parametrize("number", range(4))
def test_no_design_reaches_b_just_below_the_shortest_echo_time(number):
    request = random_requests.request(number, "echo time").keywords
    request |= {"gamma": "free", "tau": "free", "null_moments": number % 2, "maxwell_max": "none"}
    te = wd.design(**request | {"te": "shortest", "b": 1.5}).metrics.te
    assert 1.45 < wd.design(**request | {"te": round(te - 0.1, 2)}).metrics.b < 1.5


def test_a_given_b_spends_spare_strength_on_fewer_swings():
    strongest, weaker = (wd.design(10.4, 7.5, b=b, **UNEQUAL).metrics for b in (None, 6))
    assert weaker.b == pytest.approx(6) and weaker.swings < strongest.swings - 1


def test_an_estimate_is_near_the_design_and_zero_beyond_the_region():
    limits = wd.Limits.of(**UNEQUAL)
    for point in ((20, 8), (28, 14), (12, 16)):
        assert estimate(Target(*point), limits).highest_b == pytest.approx(
            wd.design(*point, limits=limits).metrics.b, rel=0.04
        )
    assert not estimate(Target(10, 25), limits).meets(Target(10, 25))


@pytest.mark.thorough
def test_the_most_signal_is_found_where_b_is_no_obstacle():
    timing = {"excitation": 2, "pause": 6, "readout_lead": 2, "t1": 1400, "t2": 70}
    by_hand = wd.design(200, "free", b=4, te=32.2, mixing=568, **timing).metrics
    assert wd.design(200, "free", b=4, most_signal=True, **timing).metrics.signal_left > by_hand.signal_left


def test_a_spike_is_told_from_a_small_lobe():
    t = [0, 1, 30, 31, 31.2, 31.4, 40, 41, 70, 71, 72, 80, 81]
    g = [0, 60, 60, 0, -11, 0, 0, -60, -60, 0, 5, 5, 0]
    assert stray_lobes(wd.Waveform(t, g)) == [(31, 31.4, -1)]


@pytest.mark.thorough
def test_several_limits_leave_no_spike():
    limits = {"null_moments": 1, "eddy_null": 50, "pns_max": 0.75}
    design = wd.design(28, 10, scanner="premier", te=110, **limits)
    assert not random_requests.spikes(design.waveform.t, design.waveform.g)
    assert design.metrics.b > 2 and design.metrics.swings < 5


@pytest.mark.thorough
def test_the_matrix_of_the_filters_gives_their_derivative():
    t, rng = np.linspace(0, 20, 12) ** 1.2, np.random.default_rng(0)
    coil, (g, change) = coil_table(wd.Scanner.of("premier").pns_model.axes[:1]), rng.normal(0, 30, (2, 12))

    def levels(g):
        return stimulation(wd.Waveform(t, g), (), coil, (0.4, 1.0))

    with jax.enable_x64(True):
        slopes = jax.jvp(levels, (g,), (change,))[1]
    np.testing.assert_allclose(slopes, (levels(g + 1e-7 * change) - levels(g)) / 1e-7, atol=1e-6)


def test_the_kernels_of_built_in_limits_can_be_stored_and_the_users_cannot():
    def key(**keywords):
        problem = problem_of(**UNEQUAL, **keywords)
        program = problem.program(Layout.spread(problem.timing, 8, problem.unit))
        return _key(_linearize.function, jax.tree.structure(program), ())

    assert len({key(), key(eta_d_max=0.7), key(eta_d_max=0.7, eta_diameter=5), None}) == 4
    assert key(constraints=[lambda waveform: waveform.g - 50]) is None
