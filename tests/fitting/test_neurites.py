"""The model and the geometry neurites, against closed forms, a plain integrator and published signals."""

import csv
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import erf
from shapes import MIXED, PLANAR, SPHERICAL
from small_cross import PROTOCOL, pulses

import wavedesign as wd
from wavedesign.formats.pulse_timings import pulse_pair

TISSUE = {"fraction": 0.35, "diffusivity": 2.5, "diffusivity_out": 1.0}
SCAN = [(spacing, b) for spacing in (15, 25, 45) for b in (0, 1, 2.5, 5, 8)]


def integrated(waveform, b, k, fraction, diffusivity, diffusivity_out):
    """The two equations as they are written, by SciPy, on a grid of directions."""
    cosine, weights = np.polynomial.legendre.leggauss(20)
    azimuth, sine = np.arange(20) * np.pi / 20, np.sqrt(1 - cosine**2)
    n = np.array(
        [np.outer(sine, np.cos(azimuth)), np.outer(sine, np.sin(azimuth)), np.outer(cosine, azimuth**0)]
    )
    scaled, n, rate = waveform.scaled_to(b), n.reshape(3, -1), k / 1000

    def slope(t, pools):
        q, (a, c) = wd.metrics.q(scaled, np.array(t)), pools.reshape(2, -1)
        leaving = rate * ((1 - fraction) * a - fraction * c)
        return np.append(
            -((q @ n) ** 2) * diffusivity * a - leaving, -(q @ q) * diffusivity_out * c + leaving
        )

    start = np.repeat([fraction, 1 - fraction], n.shape[1])
    end = solve_ivp(slope, waveform.t[[0, -1]], start, rtol=1e-7, atol=1e-9, max_step=1).y[:, -1]
    return end.reshape(2, 20, 20).sum(axis=0).mean(axis=1) @ weights / 2


def scan_signals(tissue):
    waveforms = {str(spacing): pulse_pair(8, spacing, 0) for spacing, _ in SCAN}
    return wd.simulate(
        wd.Protocol(waveforms, [wd.Measurement(str(spacing), b) for spacing, b in SCAN]), tissue
    )


def test_without_exchange_it_is_sticks_and_a_ball():
    b = np.array([0.5, 3, 20])
    sticks = np.sqrt(np.pi / (4 * 2.5 * b)) * erf(np.sqrt(2.5 * b))
    assert wd.simulate(pulses(10, 30), wd.Neurites(), b=b).signal == pytest.approx(
        0.35 * sticks + 0.65 * np.exp(-b), abs=1e-5
    )
    spherical = wd.simulate(SPHERICAL, wd.Neurites(), b=b).signal
    assert spherical == pytest.approx(0.35 * np.exp(-2.5 * b / 3) + 0.65 * np.exp(-b), abs=1e-4)


@pytest.mark.parametrize("waveform", [SPHERICAL, PLANAR])
@pytest.mark.parametrize("k", [15, 400])
def test_any_shape_agrees_with_a_plain_integrator(waveform, k):
    found = wd.simulate(waveform, wd.Neurites(k, **TISSUE), b=4).signal
    assert found == pytest.approx(integrated(waveform, 4, k, **TISSUE), abs=2e-5)


def test_agrees_with_published_signals(reference_data):
    for row in list(csv.DictReader((reference_data / "neurites/pulsed.csv").read_text().splitlines()))[::5]:
        t_ex, d_i, d_e, f, width, spacing, b, signal = (float(value) for value in list(row.values())[1:9])
        found = wd.simulate(pulse_pair(width, spacing, 0), wd.Neurites(1e3 / t_ex, f, d_i, d_e), b=b)
        assert found.signal == pytest.approx(signal, abs=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("protocol", [PROTOCOL, MIXED])
def test_recovers_noise_free_tissues(protocol):
    truths = np.random.default_rng(0).uniform((10, 0.2, 1.6, 0.6), (150, 0.6, 3.2, 1.4), (12, 4))
    signals = [wd.simulate(protocol, wd.Neurites(*each)) for each in truths]
    fits = wd.fit_many(signals[0], [each.signal for each in signals], model="neurites")
    found = np.column_stack([fits.k, fits.fraction, fits.diffusivity, fits.diffusivity_out])
    np.testing.assert_allclose(found, truths, rtol=0.002)
    one = wd.fit(signals[0], model="neurites")
    assert (one.k, one.exchange_time) == pytest.approx((truths[0, 0], 1e3 / truths[0, 0]), rel=0.002)
    assert not one.notes and "diameter" not in one.parameters


def test_the_unusual_minimum_wins_where_the_signals_demand_it():
    signals = scan_signals(wd.Neurites(40, 0.6, 0.9, 2.2))
    with pytest.warns(wd.WavedesignWarning, match="unusual in gray matter"):
        assert wd.fit(signals, model="neurites").diffusivity == pytest.approx(0.9, rel=0.01)


def test_one_diffusion_time_is_doubted_and_no_timing_is_refused(cli):
    with pytest.warns(wd.WavedesignWarning, match="same Γ"):
        wd.fit(wd.simulate(pulses(10, 30), wd.Neurites(30), b="1:8"), model="neurites")
    Path("shapes.csv").write_text("b,b_delta,signal\n0,1,1\n1,1,0.5\n2,1,0.3\n1,0,0.45\n2,0,0.2\n")
    assert "needs each waveform's timing" in cli("fit", "shapes.csv", "--model", "neurites", code=2).stderr
    Path("pulses.csv").write_text("b,b_delta,small_delta,big_delta,signal\n1,1,8,20,0.5\n1,0,8,40,0.45\n")
    assert "only linear encoding" in cli("fit", "pulses.csv", "--model", "neurites", code=2).stderr


@pytest.mark.filterwarnings("ignore:These signals barely")
def test_the_cortex_is_fitted_as_well_as_by_the_reference_tool(reference_data):
    found = wd.fit(reference_data / "cortex/mean.csv", model="neurites")
    # A minimum with the diffusivities the other way round is a little lower, which noise can explain.
    assert found.rms <= 0.011
    assert (found.exchange_time, found.fraction, found.diffusivity_out) == pytest.approx(
        (5.1, 0.4, 0.79), rel=0.12
    )


@pytest.mark.thorough
@pytest.mark.parametrize(("unit", "normalized"), [(1, False), (1000, False), (1, True)])
def test_an_image_with_a_delta_file(cli, unit, normalized):
    spacings, b = np.array(SCAN).T
    kept = b > 0 if normalized else b >= 0
    signal = scan_signals(wd.Neurites(45, **TISSUE)).signal * (1 if normalized else 500 + 4 * spacings)
    nibabel.save(nibabel.Nifti1Image(np.tile(signal[kept], (2, 2, 1, 1)), np.eye(4)), "dwi.nii.gz")
    np.savetxt("dwi.bval", unit * b[kept][None])
    np.savetxt("dwi.delta", spacings[kept])
    command = "fit", "dwi.nii.gz", "--model", "neurites", "-o", "maps", *["--s0", 1] * normalized
    assert "--small-delta" in cli(*command, code=2).stderr
    found = cli(*command, "--small-delta", 8, "--json").json
    assert found["medians"]["k"] == pytest.approx(45, rel=0.002) and found["units"]["exchange_time"] == "ms"
    np.savetxt("dwi.delta", spacings[kept] / 1000)
    assert "looks like s" in cli(*command, "--small-delta", 8, code=2).stderr


def test_a_stimulated_echo_is_its_effective_waveform():
    stored = wd.load_protocol(Path(__file__).parents[1] / "released/d24be65/files/protocol_stimulated")
    waveform = stored.waveforms["waveform2"]
    spread = replace(waveform, g=np.outer(waveform.g, [0.6, 0, 0.8]))
    assert waveform.timeline.mixing == 120
    assert wd.simulate(waveform, wd.Neurites(20), b=2).signal == pytest.approx(
        integrated(spread, 2, 20, **TISSUE), abs=2e-5
    )


@pytest.mark.thorough
def test_validate_varies_the_fraction_and_judges_what_each_model_estimates(cli):
    PROTOCOL.save("protocol")
    grid = "--geometry", "neurites", "--fraction", "0.3,0.5", "--k", "15,40", "--draws", 20, "--snr", 2000
    found = cli("validate", "protocol", *grid, "--model", "cumulant,neurites", "-o", "report", "--json").json
    own = [row for row in found["results"] if row["model"] == "neurites"]
    assert [(row["fraction_fit"], row["k_fit"]) for row in own] == [
        pytest.approx((fraction, k), rel=0.01) for fraction in (0.3, 0.5) for k in (15, 40)
    ]
    assert found["verdict"]["neurites"][0].startswith(
        "For neurites at a fraction of 0.3–0.5 and k = 15–40 s⁻¹"
    )
    assert "The model neurites does better" in found["verdict"]["cumulant"][1]
    assert "does not estimate the fraction" in found["verdict"]["cumulant"][2]
    stored = wd.load_validation("report")
    assert stored.at(0.5, 40, "neurites")["k_ok"] and len(stored.signals) == 8
    assert "has no diameter" in cli("validate", "protocol", *grid, "--diameter", 5, code=2).stderr


@pytest.mark.thorough
def test_many_fits_find_the_right_minimum_at_a_low_b():
    low, high = (10, 0.2, 1.7, 0.5), (150, 0.7, 3, 1.4)
    tissues = np.random.default_rng(1).uniform(low, high, (24, 4))
    signals = [wd.simulate(wd.preset("sde-exchange"), wd.Neurites(*each)) for each in tissues]
    fits = wd.fit_many(signals[0], np.array([each.signal for each in signals]), model="neurites")
    np.testing.assert_allclose(fits.parameters["k"], tissues[:, 0], rtol=0.02)
