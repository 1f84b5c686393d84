"""Plans against an independent bound, and from the command to the maps of a noisy phantom."""

import csv
import itertools
import json
import re
from pathlib import Path

import neurite_bound
import nibabel
import numpy as np
import pytest
from brute_force import assert_playable

import wavedesign as wd
from wavedesign.planning.volumes import directions_for
from wavedesign.sequences.ordering import plan_scan

OWN_SEQUENCE = {"scanner": wd.Scanner(gmax=80, slew=80), "excitation": 3, "pause": 8, "readout_lead": 12}
NEURITES = {"k": (20, 50), "fraction": (0.3, 0.45), "diffusivity": 2.5, "diffusivity_out": 1}
TISSUES = list(itertools.product((20, 50), (0.3, 0.45), [2.5], [1]))
SETTINGS = {"model": "neurites", "for_": "k", "t2": 80, "tr": 4000, **OWN_SEQUENCE}
ONE_TISSUE = {"k": 30, "fraction": 0.4, "diffusivity": 2.5, "diffusivity_out": 1}
EVEN = {28: (1, 2), 36: (1, 2, 3.2), 45: (1, 2, 3.2, 4.4), 55: (1, 2, 3.2, 4.4, 5), 65: (1, 2, 3.2, 4.4, 5)}
SNR, VOLUMES = 10_000, 225


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    table = tmp_path_factory.mktemp("even") / "even.csv"
    rows = [f"{b},16.5,{spacing},100\n" for spacing in EVEN for b in EVEN[spacing]]
    table.write_text("".join(["b,small_delta,big_delta,te\n", *rows]))
    return wd.plan(**SETTINGS, **NEURITES, snr=SNR, minutes=15, compare={"even": table})


def test_neurites_get_the_best_pairs_and_a_test_of_the_model(plan):
    limits = {"gmax": 80, "slew": 80, "excitation": 3, "pause": 8, "lead": 12, "highest_b": 10}
    best = neurite_bound.best_error(TISSUES, 100, 80, **limits)
    assert best == pytest.approx(526, rel=0.01)
    assert neurite_bound.error_of(plan.protocol, TISSUES, plan.te, 80) < 1.06 * best
    weighted = [row for row in plan.measurements if row["b"]]
    assert all("big_delta" in row and row["b"] <= 10 for row in weighted)
    assert len(weighted) > 4 and any(row["test"] for row in weighted) and 0 < plan.test_cost < 0.03
    assert sum(row["volumes"] for row in plan.measurements) == VOLUMES and plan.minutes == 15


def test_the_predicted_deviation_is_an_independent_bound_and_the_scatter(plan):
    tissues = [[row[name] for name in NEURITES] for row in plan.precision]
    slopes = neurite_bound.slopes(neurite_bound.steps_of(plan.protocol), tissues)
    weights = np.array([row["volumes"] for row in plan.measurements]) * (SNR * np.exp(-plan.te / 80)) ** 2
    for row, deviation in zip(
        plan.precision, neurite_bound.relative_deviations(slopes, weights), strict=True
    ):
        assert row["k_sd"] == pytest.approx(row["k"] * deviation, rel=0.01)
        assert row["k_scatter"] == pytest.approx(row["k_sd"], rel=0.15)
        assert row["k_region_sd"] == pytest.approx(row["k_sd"] / 10)


def test_the_even_scan_has_its_known_error(plan):
    (even,) = plan.comparison
    assert even["summary"]["k"]["sd"] * SNR * np.sqrt(VOLUMES) == pytest.approx(1448, rel=0.02)
    assert even["time_factor"] == pytest.approx((even["summary"]["k"]["sd"] / plan.summary["k"]["sd"]) ** 2)


def test_the_listed_pulses_are_the_waveforms_and_fit_the_echo_time(plan):
    for row in [row for row in plan.measurements if row["b"]]:
        waveform = plan.protocol.waveforms[row["waveform"]].scaled_to(row["b"])
        t, g = np.asarray(waveform.t), np.asarray(waveform.g)
        assert_playable(t, g, 80, 80, duration=plan.te - 15, pause=8, refocus=plan.te / 2 - 3)
        width, spacing, ramp = row["small_delta"], row["big_delta"], row["ramp"]
        time = width**2 * (spacing - width / 3) + ramp**3 / 30 - width * ramp**2 / 6
        assert (neurite_bound.GAMMA * abs(g).max()) ** 2 * time == pytest.approx(row["b"], rel=1e-4)


def test_the_folder_has_a_record_and_a_report_that_needs_no_other_file(plan, tmp_path):
    plan.save(tmp_path)
    record, report = json.loads((tmp_path / "plan.json").read_text()), (tmp_path / "report.html").read_text()
    assert (record["format"], record["version"], record["te"]) == ("wavedesign-plan", 1, plan.te)
    assert report.count("data:image/png") == 3 and not re.search(r'(src|href)="(?!data:|#)', report)
    assert all(words in report for words in ("Comparison in the same time", "free water", "Cramér–Rao"))
    assert wd.load_protocol(tmp_path).measurements == plan.protocol.measurements


@pytest.mark.parametrize("b", [1, 3, 6, 10])
def test_a_shell_has_enough_directions_for_the_mean_over_parallel_sticks(plan, b):
    shell = wd.Measurement("waveform1", b, directions=directions_for(b, 2.5))
    volumes = plan_scan(wd.Protocol({"waveform1": plan.protocol.waveforms["waveform1"]}, [shell])).volumes
    directions = np.array([each.direction for each in volumes if each.b])
    axes = np.random.default_rng(0).normal(size=(3, 500))
    means = np.exp(-2.5 * b * (directions @ axes / np.linalg.norm(axes, axis=0)) ** 2).mean(axis=0)
    assert means.std() < 0.01


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:The scan is too short")
def test_too_few_minutes_name_the_least_which_then_does():
    request = SETTINGS | ONE_TISSUE | {"snr": 100, "family": "sde"}
    with pytest.raises(wd.InfeasibleError, match="The least is") as refusal:
        wd.plan(**request, minutes=1)
    least = float(re.search(r"least is ([\d.]+) minutes", str(refusal.value))[1])
    short = wd.plan(**request, minutes=least)
    assert 1 < short.minutes <= least and not short.summary["k"]["usable"]
    assert "cannot give a usable map" in short.verdict[0] and short.summary["k"]["minutes"] > 10 * least


@pytest.mark.thorough
def test_slow_exchange_and_a_short_t2_get_a_stimulated_echo():
    scanner = OWN_SEQUENCE | {"scanner": wd.Scanner(gmax=600, slew=3000), "readout_lead": 4, "pause": 3}
    slow = ONE_TISSUE | {"k": 3}
    found = wd.plan(model="neurites", for_="k", **slow, **scanner, t1=1900, t2=35, snr=300, minutes=30)
    stored = [row for row in found.measurements if row["mixing"] > 100]
    assert any(not row["b"] for row in stored) and any(row["b"] for row in stored)
    for row in stored:
        recovered = 1 - np.exp(-(found.tr - row["mixing"] - found.te / 2) / 1900)
        assert row["snr"] == pytest.approx(150 * np.exp(-found.te / 35 - row["mixing"] / 1900) * recovered)


def phantom(table, folder, tissue, snr, voxels):
    """Noisy magnitudes of one tissue, with each volume's b as the export's table gives it."""
    rows = list(csv.DictReader(Path(table).read_text().splitlines()))
    waveforms = {row["waveform"]: 1e3 * np.loadtxt(f"{folder}/{row['waveform']}.txt").T for row in rows[:40]}
    steps = [neurite_bound.increments(*waveforms[row["waveform"]], float(row["b"]), 150) for row in rows]
    clean = snr * neurite_bound.signals(steps, [tissue])[0]
    real, imaginary = np.random.default_rng(0).normal(size=(2, voxels, 1, 1, len(rows)))
    return nibabel.Nifti1Image(np.float32(np.hypot(clean + real, imaginary)), np.eye(4))


@pytest.mark.thorough
def test_plan_export_and_fit_need_nothing_typed_twice(cli):
    tissue = "--tissue gray-matter --exchange-time 25 --fraction 0.4"
    scan = "--scanner premier --matrix 48 --slices 2 --minutes 4 --snr 200 --snr-te 100"
    planned = cli("plan", *tissue.split(), *scan.split(), "-o", "study", "--json").json
    exported = cli("export", "study", "-o", "scan.seq", "--json")
    definitions = dict(re.findall(r"^(TE|TotalDuration) (\S+)", Path("scan.seq").read_text(), re.MULTILINE))
    assert 1e3 * float(definitions["TE"]) == pytest.approx(planned["te"])
    assert 0.95 * 240 <= float(definitions["TotalDuration"]) <= 240
    assert "warning" not in exported.stderr.lower()

    snr = planned["measurements"][0]["snr"]
    nibabel.save(phantom("scan_volumes.csv", "study", (40, 0.4, 2.5, 1), snr, 1000), "dwi.nii.gz")
    cli("fit", "dwi.nii.gz", "--protocol", "study", "-o", "maps")
    k, (expected,) = nibabel.load("maps/k.nii.gz").get_fdata(), planned["precision"]
    assert expected["k"] == 40 and np.median(k) == pytest.approx(40, rel=0.03)
    assert k.std() == pytest.approx(expected["k_sd"], rel=0.15) and k.std() < 8


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--for", "diameter"], "It has k, fraction"),
        (["--snr", "0.025"], "not the noise's share"),
        (["--snr", "32dB"], "decibels"),
        (["--t2", "0.08"], "ms"),
        (["--t2", "80000"], "looks like µs"),
        (["--t1", "50"], "shorter than t2"),
        (["--k", "20", "--exchange-time", "50"], "given twice"),
        (["--diameter", "8"], "has no diameter"),
        (["--fix", "k=20", "--for", "k"], "is held"),
        (["--compare", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_requests_name_their_cause(cli, flags, words):
    result = cli("plan", "--tissue", "gray-matter", "--scanner", "prisma", *flags, "-o", "study", code=2)
    assert words in " ".join(result.output.split()) and not Path("study").exists()
