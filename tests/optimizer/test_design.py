import brute_force
import numpy as np
import pytest

import wavedesign as wd
from wavedesign.optimizer.finish import finish


def checked(result, gamma, tau, **limits):
    """The brute-force metrics of a design, once it is shown to be playable and on target."""
    t, g = result.waveform.t, result.waveform.g
    brute_force.assert_playable(t, g, **limits)
    found = brute_force.measure(t, g)
    assert (found.gamma, found.vomega) == pytest.approx((gamma, 1e6 / tau**2), rel=1e-3)
    for name in ("b", "gamma", "vomega", "eta_d", "eta_k"):
        assert getattr(result.metrics, name) == pytest.approx(getattr(found, name), rel=1e-4), name
    return found


# The best b that multi-start SLSQP and Ipopt find with knots 1 ms apart.
@pytest.mark.thorough
@pytest.mark.parametrize(
    ("gamma", "tau", "pause", "best"),
    [
        (11, 19, 9, 6.762),
        (23, 36, 9, 54.83),
        (35, 19, 9, 15.825),
        (23, 17, 9, 13.288),
        (9.78, 16.34, 7, 5.212),
        (40.16, 16.68, 9, 7.235),
    ],
)
def test_the_reference_optima_are_reached(gamma, tau, pause, best):
    assert checked(wd.design(gamma, tau, pause=pause, swing_cost=0), gamma, tau, pause=pause).b >= best


# The best b of 32 SLSQP starts on 110 knots a side, from benchmarks/quality.py.
@pytest.mark.thorough
@pytest.mark.parametrize(
    ("gamma", "tau", "gmax", "slew", "duration", "pause", "best"),
    [
        (50, 45, 40, 70, 250, 9, 54.147),
        (18, 12, 600, 70, 100, 8, 169.09),
        (14, 3, 600, 1000, 40, 4, 7.2154),
        (4, 2.5, 600, 4000, 20, 3, 2.5327),
        (23, 37.5, 80, 70, 120, 9, 41.86),
        (23, 3.5, 80, 70, 120, 9, 0.48097),
    ],
)
def test_other_scanners_and_the_edge(gamma, tau, gmax, slew, duration, pause, best):
    result = wd.design(
        gamma, tau, scanner=wd.Scanner(gmax, slew), duration=duration, pause=pause, swing_cost=0
    )
    assert checked(result, gamma, tau, gmax=gmax, slew=slew, duration=duration, pause=pause).b >= 0.99 * best


@pytest.mark.parametrize("seed", range(6))
def test_any_playable_waveform_is_matched_or_beaten(seed):
    rng = np.random.default_rng(seed)
    gmax, slew, raster = rng.uniform(40, 300), rng.uniform(70, 1000), rng.choice([0.004, 0.01, 0.02])
    scanner, delta = wd.Scanner(gmax, slew, raster), rng.uniform(8, 30)
    known = wd.analyze(wd.families.sde(delta, delta + rng.uniform(15, 40), scanner=scanner))
    room = {"duration": known.duration + 0.1, "pause": rng.uniform(3, 9)}
    result = wd.design(known.gamma, vomega=known.vomega, scanner=scanner, seed=seed, **room)
    found = checked(result, known.gamma, known.tau, gmax=gmax, slew=slew, raster=raster, **room)
    assert found.b >= 0.995 * known.b


def test_a_needless_lobe_is_removed():
    # Most starts end at 21.9, with a short extra lobe. SLSQP on 55 knots a side finds 22.26.
    assert wd.design(18, 22).metrics.b > 22.26


def test_a_seed_gives_one_result_and_b_scales_it():
    full, again, scaled = wd.design(23, 17), wd.design(23, 17), wd.design(23, 17, b="5000s/mm2")
    assert np.array_equal(full.waveform.g, again.waveform.g)
    assert full.statistics == again.statistics and full.statistics.iterations > full.statistics.polishes > 0
    assert checked(scaled, 23, 17).b == pytest.approx(5, rel=1e-5)
    assert scaled.waveform.g == pytest.approx(full.waveform.g * (5 / full.metrics.b) ** 0.5, abs=1e-6)


def test_the_shortest_duration():
    result = wd.design(23, 17, b=5, shortest=True)
    assert checked(result, 23, 17, duration=82.5).b == pytest.approx(5, rel=1e-5)
    with pytest.raises(wd.InfeasibleError):
        wd.design(23, 17, b=5, duration=0.995 * result.metrics.duration)


@pytest.mark.parametrize(("family", "gamma", "tau"), [("sde", 23, 25), ("dde", 35, 13)])
def test_a_fixed_family_is_on_target_and_weaker(family, gamma, tau):
    assert checked(wd.design(gamma, tau, family=family), gamma, tau).b < wd.design(gamma, tau).metrics.b


@pytest.mark.parametrize(
    ("request_", "proven", "words"),
    [
        ({"gamma": 70, "tau": 17}, True, "half the duration"),
        ({"gamma": 23, "tau": 60}, True, "duration over π"),
        ({"gamma": 23, "tau": 17, "b": 40}, True, "raise gmax"),
        ({"gamma": 23, "tau": 17, "b": 14}, False, "gmax = 120"),
        ({"gamma": 55, "tau": 25}, True, "at this gamma and duration"),
        ({"gamma": 10, "tau": 19}, True, "whatever the duration"),
        ({"gamma": 5, "tau": 8, "b": 1}, True, "raise gmax"),
        ({"gamma": 23, "tau": 37.9}, False, "duration = 180"),
        ({"gamma": 40, "tau": 8, "family": "ogse-cos", "b": 2.9}, False, "ogse-cos"),
    ],
)
def test_an_unmet_request_has_a_reason_and_a_playable_neighbor(request_, proven, words):
    with pytest.raises(wd.InfeasibleError, match=words) as caught:
        wd.design(**request_)
    assert caught.value.proven == proven
    brute_force.assert_playable(caught.value.nearest.waveform.t, caught.value.nearest.waveform.g)


def test_the_nearest_design_keeps_the_b_that_was_asked_for():
    with pytest.raises(wd.InfeasibleError) as caught:
        wd.design(50, 17, b=5)
    nearest = caught.value.nearest.metrics
    assert nearest.b == pytest.approx(5) and nearest.gamma > 41


@pytest.mark.parametrize(
    ("g", "fault"),
    [([0, 90, 0, 0, -90, 0], "gmax"), ([0, 50, 5, -5, -50, 0], "pause"), ([0, 50, 0, 0, -40, 0], "balance")],
)
def test_the_final_check_refuses_a_broken_limit(g, fault):
    limits = wd.Limits()
    with pytest.raises(wd.InfeasibleError, match=fault):
        finish(wd.Waveform([0, 20, 55.5, 64.5, 100, 120], g), limits.timing, limits, {})
