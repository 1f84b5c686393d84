"""The models spectral and lattice."""

from dataclasses import replace

import numpy as np
import pytest
from small_cross import PROTOCOL, exact

import wavedesign as wd
from wavedesign.fitting import least_squares, patches
from wavedesign.fitting.interpolation import Axis, interpolate, largest_error
from wavedesign.fitting.models.known_models import MODELS, model_kind

GIVEN = {"fraction": 0.7, "diffusivity": 1.2}


def spectral_signals(diameter, k, e_d=0.17, v_d=0.04):
    """With the cylinder's ADC from the solver at a low b, which shares no code with the model."""
    faint = wd.simulate(PROTOCOL, wd.Cylinder(diameter), b=[1e-4], engine="bloch-torrey")
    adc = np.repeat(-np.log(faint.signal) / 1e-4, 5)
    h = np.repeat([wd.metrics.h(waveform, k) for waveform in PROTOCOL.waveforms.values()], 5)
    signals = exact(5)
    return replace(
        signals, signal=np.exp(-signals.b * (e_d + 0.7 * adc) + signals.b**2 * v_d * h / 2), settings={}
    )


@pytest.mark.parametrize("truth", [(3, 2), (8, 40), (14, 10), (25, 5)])
def test_spectral_returns_its_own_parameters(truth):
    result = wd.fit(spectral_signals(*truth), model="spectral")
    assert (result.diameter, result.k, result.e_d, result.v_d) == pytest.approx(
        (*truth, 0.17, 0.04), rel=0.02
    )


def test_spectral_is_less_biased_in_k_than_cumulant():
    signals = exact(8, 10)
    assert abs(wd.fit(signals, model="spectral").k - 10) < abs(wd.fit(signals).k - 10) / 2


@pytest.mark.parametrize("truth", [(4, 20), (11, 0), (20, 5)])
def test_lattice_returns_the_tissue(truth):
    result = wd.fit(exact(*truth), model="lattice", **GIVEN)
    assert (result.diameter, result.k) == pytest.approx(truth, rel=0.005, abs=0.05)
    assert list(result.parameters) == ["diameter", "k"]


@pytest.mark.thorough
def test_lattice_fits_what_is_not_given():
    signals = exact(9, 12, 0.5, 2)
    result = wd.fit(replace(signals, signal=300 * signals.signal), model="lattice")
    expected = {"diameter": 9, "k": 12, "fraction": 0.5, "diffusivity": 2, "s0": 300}
    assert result.parameters == pytest.approx(expected, rel=0.01)


def test_lattice_on_an_independent_solver(reference_data):
    folder = reference_data / "lattice"
    result = wd.fit(folder / "d15_k5_f0.7_D1.2.csv", model="lattice", protocol=folder, **GIVEN)
    assert (result.diameter, result.k) == pytest.approx((15, 5), rel=0.01)


def test_lattice_refuses_an_impossible_fraction():
    with pytest.raises(wd.InputError, match="packing limit"):
        wd.fit(exact(5), model="lattice", fraction=0.95)


@pytest.mark.thorough
@pytest.mark.parametrize(("model", "make"), [("spectral", spectral_signals), ("lattice", exact)])
def test_many_fits_agree_with_one_and_with_their_standard_errors(model, make):
    signals = make(9, 10)
    values = signals.signal + np.random.default_rng(0).normal(size=(1000, 20)) / 200
    fits = wd.fit_many(signals, values, model=model, snr=200, **GIVEN)
    one = wd.fit(replace(signals, signal=values[0]), model=model, **GIVEN)
    for name, truth in (("diameter", 9), ("k", 10)):
        assert fits.parameters[name][0] == pytest.approx(one.parameters[name], rel=2e-3)
        assert fits.parameters[name].mean() == pytest.approx(truth, rel=0.02)
        assert np.sqrt(np.mean(fits.stderr[name] ** 2)) == pytest.approx(
            fits.parameters[name].std(), rel=0.08
        )


def test_many_lattice_fits_find_the_global_minimum_everywhere():
    truth = np.random.default_rng(0).uniform((3, 0), (26, 40), (30, 2))
    fits = wd.fit_many(exact(5), [exact(*each).signal for each in truth], model="lattice", **GIVEN)
    np.testing.assert_allclose(np.column_stack([fits.diameter, fits.k]), truth, rtol=0.01, atol=0.1)


def test_patches_correct_a_rough_polynomial():
    def model(points, times=np.linspace(0.1, 3, 12)):  # noqa: B008
        return 1 / (1 + (points[:, :1] * times) ** 2) * np.exp(-points[:, 1:] * times)

    axes = [Axis(0.2, 8, 1, 3), Axis(0, 2, 1, 2)]
    rough = interpolate(model, axes)
    error = largest_error(rough, model, axes)
    assert error > 0.01
    rng = np.random.default_rng(0)
    truth = np.vstack([rng.normal((1, 0.5), 0.05, (60, 2)), rng.uniform((0.5, 0.1), (3, 1), (30, 2))])
    problem = least_squares.FitProblem(rough, np.ones(12), np.array([0.2, 0, 1]), np.array([8.0, 2, 1]))
    state = least_squares.minimize(problem, model(truth), np.ones((90, 3)), 32)
    assert abs(state.x[:, :2] - truth).max() > 0.1
    patches.refine(model, axes, error, problem, model(truth), state, 1, 32)
    np.testing.assert_allclose(state.x[:, :2], truth, atol=0.01)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::wavedesign.WavedesignWarning")
@pytest.mark.parametrize("model", [name for name, kind in MODELS.items() if "diameter" in kind.aims])
def test_many_fits_agree_with_one_row_by_row_and_survive_bad_rows(model):
    signals = exact(6, 8)
    good, gap = signals.signal, np.arange(20) == 7
    sound = [good, exact(4, 0).signal] + [np.exp(-0.4 * signals.b)] * (not model_kind(model).fits_tissue)
    bad = [0 * good, np.log(good), np.where(gap, np.nan, good), np.where(gap, np.inf, good)]
    fits = wd.fit_many(signals, sound + bad, model=model, **GIVEN)
    for row, values in enumerate(sound):
        one = wd.fit(replace(signals, signal=values), model=model, **GIVEN)
        found = {name: each[row] for name, each in fits.parameters.items()}
        expected = {name: value for name, value in one.parameters.items() if name != "lifetime"}
        assert {name: found[name] for name in expected} == pytest.approx(
            expected, rel=2e-3, abs=0.02, nan_ok=True
        )
        assert (fits.status[row] == "undetermined") == (one.status == "undetermined") == np.isnan(one.k)
    assert np.isnan(fits.k[2])
    for row, values in enumerate(bad, len(sound)):
        with pytest.raises(wd.InputError):
            wd.fit(replace(signals, signal=values), model=model, **GIVEN)
        assert np.isnan([each[row] for each in (*fits.parameters.values(), *fits.stderr.values())]).all()
        assert (fits.status[row], fits.converged[row]) == ("no signal", False)
    assert list(wd.fit_many(signals, bad, model=model, **GIVEN).status) == ["no signal"] * 4
