import brute_force
import numpy as np
import pytest

import wavedesign as wd

TIMING = {"scanner": wd.Scanner(80, 100), "before": 32, "pause": 8, "after": 26, "swing_cost": 0}


def measured(waveform, b_delta, order=2, slew=100, refocus=36, pause=8):
    """By brute force, once the waveform is shown to have its shape and to keep every limit."""
    t, g = waveform.t, waveform.g
    assert np.linalg.norm(g, order, axis=1).max() <= 80 and not g[[0, -1]].any()
    assert np.linalg.norm(np.diff(g, axis=0), order, axis=1).max() / 0.01 <= slew
    assert not g[abs(t - refocus) <= pause / 2].any()
    found = brute_force.measure_vector(t, g)
    assert found.shares == pytest.approx(np.sort([1 + 2 * b_delta, 1 - b_delta, 1 - b_delta]) / 3, abs=1e-4)
    assert found.imbalance < 1e-4 and found.maxwell(refocus) <= 100
    return found


# Each further kind of problem would compile for ten seconds, so benchmarks/tensor.py has the rest.
@pytest.mark.thorough
def test_a_spherical_waveform_is_as_strong_as_the_best_known_and_can_be_turned():
    result = wd.design("free", "free", shape="spherical", **TIMING)
    found = measured(result.waveform, 0)
    assert found.b >= 1.411 and result.metrics.directions == "any"
    along = found.along(np.random.default_rng(0).normal(size=(20_000, 3)))
    assert result.metrics.vomega_spread == pytest.approx(along.max() / along.min(), rel=0.01)


def test_any_shape_meets_its_point():
    found = measured(wd.design(14, 8, b_delta=0.4, b=1, **TIMING).waveform, 0.4)
    assert (found.b, found.gamma, found.tau) == pytest.approx((1, 14, 8), rel=4e-4)


@pytest.mark.thorough
def test_a_planar_isotropic_waveform_within_a_limit_on_each_axis():
    result = wd.design("free", "free", shape="planar", norm="max", isotropic=True, **TIMING)
    found = measured(result.waveform, -0.5, np.inf)
    along = found.along(np.random.default_rng(0).normal(size=(100, 3)))
    assert np.ptp(along) < 1e-3 * along.mean() and result.metrics.vomega_spread == pytest.approx(1, abs=1e-4)
    assert result.metrics.directions == "along the axes" and found.b > 2.82


@pytest.mark.thorough
def test_a_shape_that_the_timing_cannot_give_has_a_nearest_design():
    with pytest.raises(wd.InfeasibleError) as caught:
        wd.design(14, 19, shape="spherical", **TIMING)
    assert 7 < measured(caught.value.nearest.waveform, 0).tau < 19


def test_a_protocol_has_each_point_in_each_shape():
    protocol = wd.design_protocol(
        0.8, points=[(18, 7)], shapes="linear,spherical", **TIMING | {"swing_cost": 0.02}
    )
    linear, spherical = protocol.waveforms.values()
    one, three = brute_force.measure(linear.t, linear.g), measured(spherical, 0)
    assert (one.b, one.gamma, one.tau) == pytest.approx((three.b, three.gamma, three.tau), rel=5e-4)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--b-delta 1.2", "from −0.5"),
        ("--b-delta -0.6", "from −0.5"),
        ("--b-delta 0 --shape planar", "not both"),
        ("--shape spherical --family sde", "one axis"),
        ("--most-signal --b 3 --t2 70", "t1 and t2"),
        ("--most-signal --b 3 --t1 1400 --t2 70 --te 80", "chooses the timing"),
        ("--mixing 200 --duration 120", "includes the mixing"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cli, words, cause):
    assert cause in cli("design", "--gamma", 23, "--tau", 17, *words.split(), code=2).stderr
