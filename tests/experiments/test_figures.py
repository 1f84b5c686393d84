"""Each script runs with --quick in an empty folder, without the extras, and its tables are checked."""

import csv
import subprocess
import sys
from pathlib import Path

import brute_force
import numpy as np
import pytest
from matplotlib.image import imread

import wavedesign as wd

pytestmark = pytest.mark.thorough

FOLDER = Path(__file__).parents[2] / "experiments"
PLAIN = """
import runpy, sys
sys.modules.update(dict.fromkeys(["pypulseq", "dask", "distributed", "ipywidgets", "IPython", "pandas"]))
sys.argv.pop(0)
sys.path[0] = sys.argv.pop(0)
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def launch(number, folder, *flags):
    (script,) = FOLDER.glob(f"fig{number}_*.py")
    command = [sys.executable, "-c", PLAIN, FOLDER, script, "--quick", *flags]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")


def cell(text):
    try:
        return float(text)
    except ValueError:
        return text


@pytest.fixture
def run(tmp_path):
    """Run a script, and return a function that gives the rows of a table that have certain values."""

    def tables(number, *flags):
        done = launch(number, tmp_path, "-o", "new/folder", *flags)
        assert done.returncode == 0, done.stderr
        (image,) = tmp_path.glob(f"new/folder/fig{number}_*.png")
        assert imread(image).std() > 0.05

        def rows(name, **wanted):
            with (tmp_path / f"new/folder/fig{number}_{name}.csv").open(encoding="utf-8") as file:
                every = [{key: cell(text) for key, text in row.items()} for row in csv.DictReader(file)]
            found = [row for row in every if wanted.items() <= row.items()]
            assert found
            return found

        return rows

    return tables


def test_fig1_peaks_where_theory_says(run):
    rows = run(1)
    (sde,), (free,) = rows("summary", family="sde"), rows("summary", family="fwf")
    assert free["area"] > sde["area"]
    assert free["gamma_at_peak"] == pytest.approx(50, abs=3)
    # Half a period of a sine in q has the longest τ of any waveform, T/π.
    assert free["tau_max"] == pytest.approx(250 / np.pi, rel=0.005)
    assert max(row["tau"] for row in rows("samples")) <= free["tau_max"]


def test_fig2_orders_the_families_and_limits_shrink_them(run):
    rows = run(2)
    whole = {row["family"]: row["area"] for row in rows("summary", eta_d_max="", eta_k_max="")}
    assert whole["fwf"] > whole["sde"] > max(whole["dde"], whole["ogse-sin"] + whole["ogse-cos"])
    for row in rows("summary", eta_d_max=0.3) + rows("summary", eta_k_max=0.3):
        assert row["area"] < whole[row["family"]]


def test_fig3_applies_the_decay_and_finds_an_inner_optimum_for_exchange(run):
    rows = run(3)
    for row in rows("tissues"):
        assert row["snr"] == pytest.approx(200 * np.exp(-row["duration"] / 80), rel=0.01)
    assert rows("summary", estimate="k", best="duration")[0]["for_cohen_d"] == 120


def test_fig4_holds_the_points_of_the_paper(run):
    rows = run(4)
    points = [(row["gamma"], row["tau"]) for row in rows("waveforms", protocol="FWF, at the paper's points")]
    np.testing.assert_allclose(points, [(11, 19), (23, 36), (35, 19), (23, 17)], rtol=1e-3)
    assert rows("summary", family="ogse-cos")[0]["area"] == 0 < rows("summary", family="dde")[0]["area"]


def test_a_dde_waveform_meets_the_limits_of_fig4():
    """The paper says that none does. This builds and measures one without wavedesign."""
    lobe = np.array([0, 1, 26, 27])
    t = np.concatenate([lobe + start for start in (0, 27, 63, 90)])
    g = np.concatenate([sign * np.array([0, 55, 55, 0]) for sign in (1, -1, 1, -1)])
    found = brute_force.measure(t, g)
    assert found.b > 5 and found.eta_d < 0.7 and found.eta_k < 0.5


def test_fig5_agrees_with_the_solver(run):
    rows = run(5)
    waveform = wd.preset("paper-fwf").waveforms["waveform3"]
    # At a low b the signal is the second cumulant alone.
    weak = wd.simulate(waveform, wd.Cylinder(diameter=10, diffusivity=1.2), b=0.05, engine="bloch-torrey")
    (row,) = rows("second", protocol="FWF", waveform="waveform3", diameter=10)
    assert row["second_cumulant"] == pytest.approx(-100 * np.log(weak.signal[0]), rel=0.005)


def test_fig6_gives_the_reference_fits(run):
    rows = run(6)
    # Fitted to the signals of a finite-volume solver.
    for diameter, k, expected in [(4, 10, (3.9, 6.7)), (7, 5, (7.0, 3.7))]:
        (row,) = rows("fits", case="FWF", diameter=diameter, k=k)
        assert (row["diameter_fit"], row["k_fit"]) == pytest.approx(expected, abs=0.15)
    assert rows("summary", case="FWF")[0]["k_crosstalk"] < rows("summary", case="SDE")[0]["k_crosstalk"]


@pytest.mark.parametrize("engine", ["bloch-torrey", "montecarlo"])
def test_fig7_gives_the_reference_fit_on_both_engines(run, engine):
    rows = run(7, "--engine", engine, "--walkers", "50000")
    (size,) = rows("summary", case="FWF", estimate="diameter", diameter=8)
    (rate,) = rows("summary", case="FWF", estimate="k", k=10)
    assert size["mean"] == pytest.approx(7.9, abs=0.2) and rate["mean"] == pytest.approx(5.9, abs=0.8)
    assert sum(row["share"] for row in rows("histograms", case="FWF", estimate="k", k=10)) == pytest.approx(1)


def test_fig8_follows_closed_forms(run):
    rows = run(8)
    taus = [row["tau"] for row in rows("waveforms", protocol="OGSE")]
    assert taus == pytest.approx(1e3 / (2 * np.pi * np.array([20, 40, 60, 200])), rel=0.01)
    (fexi,) = rows("summary", protocol="FEXI")
    assert fexi["vomega_ratio"] == pytest.approx(1) and fexi["gamma_max"] > 5 * fexi["gamma_min"]


@pytest.mark.parametrize(
    ("flags", "named"), [(("-o", "file"), "cannot write"), (("--walkers", "0"), "walkers")]
)
def test_bad_options_are_refused_before_any_work(tmp_path, flags, named):
    (tmp_path / "file").write_text("kept")
    done = launch(7, tmp_path, *flags)
    assert done.returncode == 2 and named in done.stderr and "Traceback" not in done.stderr
    assert (tmp_path / "file").read_text() == "kept"
