import brute_force
import jax
import numpy as np
import pytest

import wavedesign as wd
from wavedesign import metrics
from wavedesign.metrics.sequence import mean_q


def uneven(seed, size=30):
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.uniform(0.3, 4, size))
    g = np.pad(rng.uniform(-80, 80, size - 2), 1)
    g[1:-1] -= np.trapezoid(g, t) / np.trapezoid(np.pad(np.ones(size - 2), 1), t)
    return wd.Waveform(t - t[0], g)


def rectangles(delta, separation, g=50):
    t = [0, 0, delta, delta, separation, separation, separation + delta, separation + delta]
    return wd.Waveform(t, [0, g, g, 0, 0, -g, -g, 0])


@pytest.mark.parametrize("seed", range(4))
def test_uneven_samples_match_brute_force(seed):
    waveform = uneven(seed)
    found, expected = wd.analyze(waveform), brute_force.measure(waveform.t, waveform.g)
    for name in ("b", "gamma", "vomega", "tau", "eta_d", "eta_k", "g_rms"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=5e-5), name
    rates, omegas, lags = np.array([0, 5, 100, 2000.0]), np.array([0, 30, 400.0]), np.array([0, 7.3, 31.0])
    assert metrics.h(waveform, rates) == pytest.approx([expected.h(k) for k in rates], rel=1e-5)
    assert metrics.power_spectrum(waveform, omegas) == pytest.approx(expected.power(omegas), rel=1e-5)
    assert metrics.q4(waveform, lags) == pytest.approx(expected.q4(lags), rel=1e-5)


def test_more_samples_on_the_same_lines_change_nothing():
    waveform = uneven(5)
    t = np.union1d(waveform.t, np.random.default_rng(0).uniform(0, waveform.t[-1], 500))
    coarse, fine = wd.analyze(waveform), wd.analyze(wd.Waveform(t, np.interp(t, waveform.t, waveform.g)))
    for name in ("b", "gamma", "vomega", "eta_d", "eta_k", "efficiency", "slew_peak"):
        assert getattr(fine, name) == pytest.approx(getattr(coarse, name), rel=1e-8), name


def test_rectangular_pulses_have_their_closed_forms():
    found = wd.analyze(rectangles(10, 30))
    assert found.b == pytest.approx((brute_force.GAMMA * 50 * 10) ** 2 * (30 - 10 / 3))
    assert found.vomega == pytest.approx(2e6 / (10 * (30 - 10 / 3)))
    assert found.slew_peak == np.inf
    assert metrics.gamma(rectangles(1e-4, 30)) == pytest.approx(10, rel=1e-5)
    assert metrics.efficiency(rectangles(20, 20)) == pytest.approx(1 / 3)


def test_an_open_end_is_a_step_but_a_first_sample_on_the_raster_is_not():
    assert metrics.slew_peak(wd.Waveform([0, 1, 2, 3], [60, 50, 40, 0])) == np.inf
    assert metrics.slew_peak(wd.Waveform([0, 1, 2, 3], [0, 50, 40, -1])) == np.inf
    assert metrics.slew_peak(wd.Waveform([0, 0.01, 0.02, 0.03], [0.25, 0.75, 0.5, 0])) == pytest.approx(50)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["b", "gamma", "vomega", "eta_d", "eta_k", "efficiency"])
def test_metrics_work_under_jit_vmap_and_grad(name):
    function, waveforms = getattr(metrics, name), [uneven(seed, 12) for seed in range(2)]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *waveforms)
    with jax.enable_x64(True):
        values, gradients = jax.jit(jax.vmap(jax.value_and_grad(function)))(stacked)
    assert np.asarray(values) == pytest.approx([function(each) for each in waveforms], rel=1e-9)
    t, g, direction = waveforms[0].t, waveforms[0].g, np.random.default_rng(1).normal(size=12)
    up, down = (function(wd.Waveform(t, g + step * direction)) for step in (1e-4, -1e-4))
    assert np.asarray(gradients.g)[0] @ direction == pytest.approx((up - down) / 2e-4, rel=1e-5)


@pytest.mark.parametrize(
    ("geometry", "c"), [("cylinder", 7 / 1536), ("sphere", 1 / 350), ("planes", 1 / 120)]
)
def test_diffusion_spectra_have_their_limits(geometry, c):
    low, high = metrics.diffusion_spectrum(np.array([0.1, 1e12]), 10, 2, geometry)
    assert low == pytest.approx(c * 10**4 / 2 * 1e-4**2, rel=1e-5)
    assert high == pytest.approx(2, rel=1e-3)


def test_the_default_threshold():
    assert metrics.omega_threshold() == pytest.approx(21.455, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("waveform1.txt", (3.9964, 9.7865, 3735.25, 0.7464, 0.0007)),
        ("waveform2.txt", (3.9965, 40.1608, 3570.72, 0.5177, 0.1172)),
    ],
)
def test_the_published_scanner_waveforms(reference_data, name, expected):
    found = wd.analyze(wd.load(reference_data / "glioma" / name))
    values = (found.b, found.gamma, found.vomega, found.eta_d, found.eta_k)
    assert values == pytest.approx(expected, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize(
    ("t", "g", "cause"),
    [
        ([0, 1], [0, 1, 2], "shape"),
        ([0, 2, 1], [0, 1, 0], "backward"),
        ([0, 1, 2], [0, np.nan, 0], "finite"),
        ([0, 1, 2], [0, 0, 0], "zero throughout"),
        ([0, 1, 3000], [0, 1, 0], "at most 2000"),
    ],
)
def test_invalid_waveforms_are_refused_with_the_cause(t, g, cause):
    with pytest.raises(wd.InputError, match=cause):
        wd.analyze(wd.Waveform(t, g))


@pytest.mark.thorough
def test_both_precisions_work_in_one_process():
    waveform = uneven(0, 6)

    def total(g):
        changed = wd.Waveform(waveform.t.copy(), g)
        return metrics.eta_k(changed) + metrics.eta_d(changed) + metrics.diffusion_spectrum(g[1], 10.0, 2.0)

    with jax.enable_x64(True):
        kept = jax.make_jaxpr(total)(waveform.g)
    assert kept.out_avals[0].dtype == np.float64
    assert not any(
        "f64" in str(each.aval) for each in jax.make_jaxpr(total)(waveform.g.copy()).jaxpr.constvars
    )
    assert np.isfinite(jax.grad(metrics.gamma)(uneven(1, 6)).g).all()


@pytest.mark.parametrize("axes", [1, 3])
def test_a_long_waveform_is_measured_in_blocks_with_the_same_result(axes):
    g = np.random.default_rng(0).normal(0, 30, (13, axes)) * np.r_[0, np.ones(11), 0][:, None]
    knots, t = np.arange(13) * 5.0, np.linspace(0, 60, 12 * 12_000 + 1)
    fine = np.column_stack([np.interp(t, knots, axis) for axis in g.T])
    timeline = wd.Timeline.refocused_at(21, 47)
    short, long = (
        wd.Waveform(times, one.squeeze(), timeline=timeline) for times, one in ((knots, g), (t, fine))
    )
    for name in ("b", "gamma", "vomega", "eta_d", "eta_k", "g_rms", "maxwell", "b_tensor"):
        assert getattr(metrics, name)(long) == pytest.approx(getattr(metrics, name)(short), rel=1e-7), name
    assert metrics.q(long)[::12_000] == pytest.approx(metrics.q(short), abs=1e-9)
    assert metrics.q(long, knots + 1) == pytest.approx(metrics.q(short, knots + 1), abs=1e-9)
    assert mean_q(long) == pytest.approx(mean_q(short))
