"""The model cells, against the random walk, closed forms and measured cultures. And tables of pulses."""

from dataclasses import replace

import numpy as np
import pytest
from small_cross import PROTOCOL, exact

import wavedesign as wd
from wavedesign.fitting.fitter import Fitter
from wavedesign.fitting.known_values import known_values
from wavedesign.fitting.measurements import experiment_for
from wavedesign.fitting.model import BATCH
from wavedesign.fitting.models.cells_model import CELLS
from wavedesign.simulation.bloch_torrey.packed_cells import MEDIA, cells_equation


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("kind", "cell", "truth"), [(wd.Spheres, "sphere", (13, 6)), (wd.Packed, "cylinder", (9, 6))]
)
def test_finds_the_size_and_the_rate_of_packed_cells(kind, cell, truth):
    signals = wd.simulate(PROTOCOL, kind(*truth), walkers=100_000, seed=1)
    result = wd.fit(signals, model="cells", cell=cell)
    assert result.diameter == pytest.approx(truth[0], rel=0.05)
    assert result.k == pytest.approx(truth[1], abs=2)
    assert result.fraction == pytest.approx(signals.settings["fraction"], abs=0.05)
    assert result.lifetime == pytest.approx(1e3 / result.k / (1 - result.fraction))
    assert result.diffusivity_out == result.diffusivity and result.rms < 0.004


@pytest.mark.parametrize(("cell", "pore"), [("sphere", wd.Sphere), ("cylinder", wd.Cylinder)])
def test_sealed_cells_in_very_fast_water_are_single_pores(cell, pore):
    experiment, _ = experiment_for(exact(5), "cells")
    medium = MEDIA[cell]._replace(dead_ends=0)
    signal = experiment.signals(cells_equation(medium, 8, 12, 0, 0.4, 1.2, 0, 30), 600)
    assert signal == pytest.approx(
        0.4 * wd.simulate(PROTOCOL, pore(12), engine="bloch-torrey").signal, abs=3e-4
    )


def test_the_lifetimes_standard_error_matches_its_spread():
    experiment, _ = experiment_for(signals := exact(5), "cells")
    clean = experiment.signals(cells_equation(MEDIA["sphere"], 8, 10, 12, 0.5, 1.2, 0.25), 60)
    values = clean + np.random.default_rng(0).normal(size=(500, 20)) / 300
    fits = wd.fit_many(signals, values, model="cells", fraction=0.5, diffusivity=1.2)
    lifetime = fits.parameters["lifetime"]
    assert np.median(lifetime) == pytest.approx(1e3 / 6, rel=0.01)
    assert np.median(fits.stderr["lifetime"]) == pytest.approx(lifetime.std(), rel=0.15)


@pytest.mark.thorough
@pytest.mark.parametrize("group", [2, 4])
def test_fits_cultured_cells(reference_data, cli, group):
    found = cli("fit", reference_data / f"cells/group{group}.csv", "--model", "cells", "--json").json
    assert found["rms"] <= 0.003 and 10.5 <= found["diameter"] <= 13


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cell": "sphere"}, "cumulant has no cell. The model cells does"),
        ({"model": "cells", "cell": "cube"}, "one of sphere"),
        ({"model": "cells", "spread": 0.9}, "spread"),
        ({"model": "cells", "fraction": 1}, "above the limit"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(wd.InputError, match=cause):
        wd.fit(exact(5), **options)


def test_a_table_of_pulses_has_the_closed_form_weightings(tmp_path):
    path = tmp_path / "pulses.csv"
    path.write_text(
        "small_delta,big_delta,periods,b,signal\n,,,0,1\n0.2,30,,1,0.5\n10,40,0,1,0.5\n25,30,2,1,0.4\n"
    )
    signals = wd.load_signals(path)
    assert signals.gamma[1] == pytest.approx(10, rel=0.005)
    assert signals.vomega[2:] == pytest.approx([2e6 / (10 * (40 - 10 / 3)), (2 * np.pi * 80) ** 2], rel=1e-3)
    path.write_text("small_delta,big_delta,b,signal\n10,5,1,0.5\n")
    with pytest.raises(wd.InputError, match="line 2: big_delta"):
        wd.load_signals(path)


def test_each_series_gets_its_own_s0_even_from_a_table(tmp_path):
    signals = exact(6, 8, protocol=PROTOCOL.with_b("0:5"))
    scales = np.repeat([300, 300, 120, 80], 6)
    replace(signals, signal=scales * signals.signal, series=tuple(map(str, scales))).save(tmp_path / "s.csv")
    result = wd.fit(tmp_path / "s.csv", protocol=PROTOCOL, model="lattice", fraction=0.7, diffusivity=1.2)
    expected = {"diameter": 6, "k": 8, "s0_1": 300, "s0_2": 120, "s0_3": 80}
    assert result.parameters == pytest.approx(expected, rel=0.003)


@pytest.mark.thorough
def test_an_image_fit_escapes_the_minimum_at_fast_exchange():
    signals, known = exact(5), {"diffusivity": 0.85}
    experiment, _ = experiment_for(signals, "cells")
    truth = np.random.default_rng(0).uniform((14, 0, 0.3), (19, 25, 0.6), (40, 3))
    values = np.array(
        [experiment.signals(cells_equation(MEDIA["sphere"], 8, *x, 0.85, 0.25), 60) for x in truth]
    )
    fitter = Fitter(CELLS, signals, "image", known_values([CELLS], known)[0], s0=None)
    assert fitter.summarize(fitter.minimize(values, BATCH)).estimates.parameters["k"] == pytest.approx(
        truth[:, 1], abs=1
    )
