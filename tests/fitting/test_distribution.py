"""The model distribution, against its formula with brute-force weightings, and on published signals."""

import csv
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
from shapes import MIXED, PLANAR, SPHERICAL
from small_cross import PROTOCOL, exact

import wavedesign as wd
from wavedesign.metrics.exchange import h_anisotropic

pytestmark = pytest.mark.filterwarnings("ignore:These measurements cannot")

TRUTH = {"e_d": 0.7, "e_r": 4.0, "v_i": 0.15, "k": 25.0, "v_i_lasting": 0.03, "v_a": 0.1, "v_a_lasting": 0.06}


def double_sums(waveform, k):
    """h and h_A from their definitions."""
    edges = np.linspace(waveform.t[0], waveform.t[-1], 1501)
    t = (edges[1:] + edges[:-1]) / 2
    q = wd.metrics.q(waveform, t).reshape(t.size, -1)
    squares, decay = (q**2).sum(axis=1), np.exp(-k / 1000 * abs(t[:, None] - t))
    both = np.outer(squares, squares)
    return np.array([(decay * each).sum() for each in (both, 1.5 * (q @ q.T) ** 2 - both / 2)]) / both.sum()


def by_formula(protocol, e_d, e_r, v_i, k, v_i_lasting, v_a, v_a_lasting):
    signals = wd.simulate(protocol, wd.Neurites())
    weightings = {
        name: [*double_sums(each, k), double_sums(each, 0)[1]] for name, each in protocol.waveforms.items()
    }
    variance = (
        np.array([weightings[name] for name in signals.waveform]) @ [v_i, v_a, v_a_lasting] + v_i_lasting
    )
    mean = e_d + signals.vomega / 1e6 * e_r
    return replace(signals, signal=(1 + signals.b * variance / mean) ** (-(mean**2) / variance), settings={})


def micro_fa(mean, isotropic, anisotropic):
    return np.sqrt(1.5 * 2.5 * anisotropic / (2.5 * anisotropic + isotropic + mean**2))


@pytest.mark.parametrize("waveform", [PLANAR, SPHERICAL])
@pytest.mark.parametrize("k", [0, 30, 300])
def test_the_anisotropic_weighting_is_its_double_integral(waveform, k):
    assert h_anisotropic(waveform, k) == pytest.approx(double_sums(waveform, k)[1], abs=5e-5)


def test_returns_its_own_parameters_from_mixed_shapes():
    signals = by_formula(MIXED, **TRUTH)
    found = wd.fit(signals, model="distribution")
    assert {name: found.parameters[name] for name in TRUTH} == pytest.approx(TRUTH, rel=0.01)
    mean = 0.7 + 4e-6 * signals.vomega.min()
    assert found.micro_fa == pytest.approx(micro_fa(mean, 0.18, 0.16), rel=0.002) and not found.undetermined


def test_one_shape_gives_k_and_the_sums():
    found = wd.fit(by_formula(PROTOCOL, **TRUTH), model="distribution")
    assert (found.k, found.v_total, found.v_lasting) == pytest.approx((25, 0.34, 0.09), rel=0.01)
    assert (
        np.isnan([found.micro_fa, found.v_i, found.v_a]).all()
        and "same shape" in found.undetermined["micro_fa"]
    )
    assert found.status == "fitted"


def test_two_diffusion_times_give_k_only_if_no_variance_lasts():
    two = replace(PROTOCOL, measurements=PROTOCOL.measurements[:10])
    signals = by_formula(two, **TRUTH | {"v_i_lasting": 0, "v_a_lasting": 0})
    assert "--fix v_i_lasting=0" in wd.fit(signals, model="distribution").undetermined["k"]
    held = wd.fit(signals, model="distribution", fix="v_i_lasting=0,v_a_lasting=0")
    assert held.k == pytest.approx(25, rel=0.01)


def test_two_shapes_at_their_own_timings_give_an_apparent_micro_fa():
    kept = [each for each in MIXED.measurements if each.waveform in ("waveform1", "spherical")]
    found = wd.fit(
        by_formula(replace(MIXED, measurements=kept), **TRUTH | {"k": 0, "e_r": 0}), model="distribution"
    )
    assert found.micro_fa == pytest.approx(micro_fa(0.7, 0.18, 0.16), rel=0.002) and np.isnan(found.k)
    assert any("take k = 0 s⁻¹" in note for note in found.notes)


@pytest.mark.thorough
def test_b_and_b_delta_are_enough_for_micro_fa_in_a_table_and_an_image(cli):
    b, shape = np.array([(b, shape) for shape in (1, -0.5, 0) for b in (0, 0.3, 1, 2, 2)]).T
    variance = 0.05 + 0.2 * shape**2
    signal = 700 * (1 + b * variance / 0.8) ** (-0.64 / variance)
    np.savetxt(
        "table.csv", np.transpose([b, shape, signal]), delimiter=",", header="b,b_delta,signal", comments=""
    )
    found = cli("fit", "table.csv", "--model", "distribution", "--json", "--plot", "fit.png").json
    assert (found["micro_fa"], found["e_d"]) == pytest.approx((micro_fa(0.8, 0.05, 0.2), 0.8), rel=1e-4)
    assert found["k"] is None and "no timings" in found["undetermined"]["k"]
    wd.load_signals("table.csv").save("again.csv")
    assert wd.fit("again.csv", model="distribution").micro_fa == pytest.approx(found["micro_fa"])

    nibabel.save(nibabel.Nifti1Image(np.tile(signal, (2, 2, 1, 1)), np.eye(4)), "dwi.nii")
    maps = cli(
        "fit", "dwi.nii", "--volumes", "table.csv", "--model", "distribution", "-o", "maps", "--json"
    ).json
    assert maps["medians"]["micro_fa"] == pytest.approx(found["micro_fa"], rel=1e-3)
    assert maps["status"]["fitted"] == 4 and maps["units"]["v_a_total"] == "µm⁴/ms²"
    assert "The model distribution needs no timing" in cli("fit", "table.csv", code=2).stderr


def test_what_it_cannot_use_is_refused(cli):
    Path("one.csv").write_text("b,b_delta,signal\n0,1,1\n1,1,0.5\n")
    assert "Add another b-value" in cli("fit", "one.csv", "--model", "distribution", code=2).stderr
    Path("shape.csv").write_text("b,b_delta,signal\n0,1,1\n1,2,0.5\n")
    assert "line 3: b_delta must be" in cli("fit", "shape.csv", "--model", "distribution", code=2).stderr
    with pytest.raises(wd.InputError, match="--protocol"):
        wd.fit(replace(exact(5), protocol=None), model="distribution")


@pytest.mark.parametrize("diameter", [3, 5, 7])
def test_sealed_cells_show_no_rate_with_or_without_noise(diameter):
    signals = exact(diameter, 0)
    assert "too small" in wd.fit(signals, model="distribution").undetermined["k"]
    assert np.mean(wd.fit_many(signals, signals.noisy(200, 500), model="distribution").k > 1) < 0.03


def test_the_liquid_crystal(reference_data):
    found = wd.fit(reference_data / "crystal/mean.csv", model="distribution")
    assert (found.micro_fa, found.mean_diffusivity) == pytest.approx((1.05, 0.397), rel=0.01)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("table", "waveforms", "truth", "k"),
    [("neurites/cross.csv", "neurites/cross", {"t_ex": str(t_ex)}, 1e3 / t_ex) for t_ex in (15, 30, 60)]
    + [
        ("spheres/signals.csv", "spheres/waveforms", {"true_diameter": size, "true_k": str(k)}, k)
        for size in "48"
        for k in (0, 14)
    ],
)
@pytest.mark.filterwarnings("ignore:These signals barely")
def test_published_signals(reference_data, table, waveforms, truth, k):
    rows = csv.DictReader((reference_data / table).read_text().splitlines())
    own = np.flatnonzero([truth.items() <= row.items() for row in rows])
    found = wd.fit(
        wd.load_signals(reference_data / table, reference_data / waveforms)._subset(own), model="distribution"
    )
    assert found.k == pytest.approx(k or np.nan, rel=0.35, nan_ok=True)
