"""Comparing models, holding parameters, the warnings that name a better model, and the fit's curves."""

import json
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy.optimize import least_squares
from shapes import MIXED
from small_cross import PROTOCOL, exact

import wavedesign as wd

pytestmark = pytest.mark.filterwarnings("ignore:kΓ reaches")

TISSUE = wd.Neurites(33)


def equation_1(signals, **values):
    return replace(signals, signal=wd.representation(signals.b, signals.gamma, signals.vomega, **values))


def test_equation_1_says_when_its_first_order_fails():
    assert not wd.fit(exact(4, 2)).notes
    with pytest.warns(wd.WavedesignWarning, match="1 − kΓ no longer .* neurites"):
        wd.fit(wd.simulate(PROTOCOL, TISSUE))


def test_a_model_that_ignores_shape_names_those_that_see_it():
    with pytest.warns(wd.WavedesignWarning, match="use the model neurites or distribution"):
        wd.fit(wd.simulate(MIXED, wd.Neurites(2)))
    with pytest.raises(wd.InputError, match=r"needs linear encoding.*'planar'.*neurites"):
        wd.fit(wd.simulate(MIXED, TISSUE), model="cells")


@pytest.mark.parametrize("snr", [None, 500])
def test_a_comparison_finds_the_true_model_and_charges_for_parameters(snr):
    signals = wd.simulate(PROTOCOL, TISSUE)
    found = wd.fit(replace(signals, signal=signals.noisy(500, 1)[0]), model="cumulant,neurites", snr=snr)
    best, other = found.comparison
    assert (found.model, best["model"], other["model"]) == ("neurites", "neurites", "cumulant")
    assert other["delta_bic"] > 6 and best["weight"] > 0.95 and best["parameters"] == found.parameters
    if snr:
        assert best["bic"] == pytest.approx(20 * (found.rms * snr) ** 2 + 4 * np.log(20))

    simple = equation_1(signals, e_d=0.3, e_r=6, v_d=0.06, k=2)
    nested = ["cumulant-full", "cumulant"]
    winners = [
        wd.fit(replace(simple, signal=each), model=nested, snr=snr).model for each in simple.noisy(500, 20)
    ]
    assert winners.count("cumulant") >= 17


@pytest.mark.thorough
def test_the_command_compares_models_on_a_table_and_voxel_by_voxel(cli):
    PROTOCOL.save("protocol")
    signals = wd.simulate(PROTOCOL, TISSUE)
    signals.save("signals.csv")
    models = "--protocol", "protocol", "--model", "cumulant,neurites"
    assert "The signals prefer the model neurites" in cli("fit", "signals.csv", *models).stdout

    other = equation_1(signals, e_d=0.3, e_r=20, v_d=0.06, k=2).signal
    image = np.array([signals.signal] * 3 + [other, 0 * other])[:, None, None].repeat(6, axis=1)
    image += (image > 0) * np.random.default_rng(0).normal(0, 0.001, image.shape)
    nibabel.save(nibabel.Nifti1Image(image, np.eye(4)), "dwi.nii")
    found = cli(
        "fit",
        "dwi.nii",
        "--volumes",
        "signals.csv",
        *models,
        "--sigma",
        0.001,
        "--s0",
        1,
        "-o",
        "maps",
        "--json",
    ).json
    assert [(row["model"], row["preferred"]) for row in found["comparison"]] == [
        ("neurites", 0.75),
        ("cumulant", 0.25),
    ]
    assert nibabel.load("maps/preferred.nii.gz").get_fdata()[:, 0, 0].tolist() == [1, 1, 1, 2, 0]
    assert json.loads(Path("maps/maps.json").read_text())["model"] == "neurites"
    assert "Comparison of models" in Path("maps/report.html").read_text()


def test_a_held_parameter_gives_what_scipy_gives_without_it(cli):
    two = replace(PROTOCOL, measurements=PROTOCOL.measurements[:5] + PROTOCOL.measurements[10:15])
    signals = exact(3, 3, protocol=two)
    signals.save("signals.csv")
    found = cli("fit", "signals.csv", "--fix", "e_r=0", "--json")
    expected = least_squares(
        lambda x: equation_1(signals, e_d=x[0], e_r=0, v_d=x[1], k=x[2]).signal - signals.signal,
        [0.2, 0.04, 3],
        x_scale="jac",
    ).x
    assert [found.json[name] for name in ("e_d", "v_d", "k")] == pytest.approx(expected, rel=1e-3)
    assert (found.json["e_r"], found.json["stderr"]["e_r"], found.json["assumed"]["e_r"]) == (0, 0, 0)
    assert found.json["diameter"] is None and found.json["status"] == "fitted" and not found.stderr


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "tissue", "fix", "name", "value"),
    [
        ("neurites", TISSUE, {"exchange_time": "0.030303s"}, "fraction", 0.35),
        ("neurites", TISSUE, "diffusivity=2.5,fraction=35%", "k", 33),
        ("lattice", wd.Lattice(9, 12), "diameter=9,fraction=0.7", "k", 12),
        ("lattice", wd.Lattice(9, 12), "k=12,fraction=0.7,diffusivity=1.2", "diameter", 9),
    ],
)
def test_any_parameter_of_any_model_can_be_held(model, tissue, fix, name, value):
    signals = wd.simulate(PROTOCOL, tissue, engine="bloch-torrey")
    assert wd.fit(signals, model=model, fix=fix).parameters[name] == pytest.approx(value, rel=0.005)
    many = wd.fit_many(signals, [signals.signal], model=model, fix=fix)
    assert many.parameters[name] == pytest.approx([value], rel=0.005)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fix": "e_x=0"}, "no e_x to fix. It has e_d, e_r, v_d, k"),
        ({"fix": "e_r"}, "names with their values"),
        ({"fix": "e_r=-1"}, "outside the range"),
        ({"fix": "k=1,k=2"}, "twice"),
        ({"fix": "e_r=1,diameter=5"}, "twice"),
        ({"fix": "e_d=0.2,e_r=1,v_d=0.1,k=2"}, "nothing to fit"),
        ({"fix": "lifetime=100", "model": "cells"}, "only if fraction is given"),
        ({"fix": "fraction=0.5", "fraction": 0.5}, "given twice"),
        ({"model": "neurites", "fraction": 0.99}, "outside the range"),
    ],
)
def test_bad_values_to_hold_are_refused(options, cause):
    with pytest.raises(wd.InputError, match=cause):
        wd.fit(exact(5), **options)


def test_the_plot_draws_the_model_between_the_measurements():
    sparse = replace(PROTOCOL, measurements=[each for each in PROTOCOL.measurements if each.b in (2, 5)][1:])
    figure = wd.plots.fit(wd.fit(wd.simulate(sparse, TISSUE), model="neurites"))
    b, drawn = figure.axes[0].lines[1].get_data()
    assert (b[0], b[-1], len(b)) == (0, 5, 25)
    assert drawn == pytest.approx(wd.simulate(PROTOCOL.waveforms["waveform1"], TISSUE, b=b).signal, abs=1e-4)
