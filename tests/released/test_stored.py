"""What a release stored opens whole in every later one, with the same numbers."""

import json
import re
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
from released.json_keys import kinds, lost
from released.records import HERE, RELEASES, ids, recorded
from released.stored import SWEEP, read

import wavedesign as wd

ENTRIES = recorded("readings")
OWN = [each for each in ENTRIES if re.fullmatch(r"protocol.*|(?!samples).*\.txt", each[1])]


def assert_holds(found, was, where=""):
    """`found` has all that `was` has. It may have more keys, and a value where there was none."""
    if isinstance(was, dict):
        for key, value in was.items():
            assert key in found, f"{where} lost {key}"
            assert_holds(found[key], value, f"{where}/{key}")
    elif isinstance(was, list):
        assert len(found) == len(was), where
        for index, value in enumerate(was):
            assert_holds(found[index], value, f"{where}/{index}")
    elif isinstance(was, float):
        assert found == pytest.approx(was, rel=1e-7, abs=1e-7), where
    elif was is not None:
        assert found == was, where


@pytest.mark.parametrize(("release", "name", "was"), ENTRIES, ids=ids(ENTRIES))
def test_a_file_gives_what_it_gave(release, name, was):
    if (release, name) == ("0.1.0", "exports/bare.seq"):
        # That release read each shape of Pulseq 1.4 with a step at its end, which the file does not have.
        (one,) = was["waveforms"]
        corrected = {"shape": [1035, 3], "metrics": one["metrics"] | {"slew_peak": 69.56498728}}
        was = was | {"waveforms": [one | corrected]}
    assert_holds(read(HERE / release / "files" / name), was)


@pytest.mark.parametrize(("release", "name", "was"), OWN, ids=ids(OWN))
def test_saving_it_again_loses_nothing(release, name, was, tmp_path):
    path = HERE / release / "files" / name
    opened = wd.load_protocol(path) if path.is_dir() else wd.load(path)
    opened.save(tmp_path / name)
    assert_holds(read(tmp_path / name), was)


@pytest.mark.thorough
@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.filterwarnings("ignore:Simulation noise")
def test_a_sweep_resumes_from_its_points(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / release / "files", tmp_path / "files"))
    was = json.loads((HERE / release / "files/validation/validation.json").read_text("utf-8"))
    steps = []
    found = wd.validate("protocol", output="validation", progress=lambda *step: steps.append(step), **SWEEP)
    assert found.resumed == 4 and steps == [(4, 4)]
    assert_holds(found.as_dict(), {key: was[key] for key in ("settings", "results")})
    for name in ("results.csv", "signals.csv"):
        old, new = (
            set((folder / "validation" / name).read_text("utf-8").splitlines()[0].split(","))
            for folder in (HERE / release / "files", tmp_path / "files")
        )
        assert old <= new


@pytest.mark.parametrize("release", [each for each in RELEASES if (HERE / each / "files/maps").exists()])
@pytest.mark.filterwarnings("ignore:The model cumulant does not fit")
def test_an_image_gives_the_maps_that_it_gave(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / release / "files", tmp_path / "files"))
    was = json.loads(Path("maps/maps.json").read_text("utf-8"))
    rates = nibabel.load("maps/k.nii.gz").get_fdata()
    maps = wd.fit_images("dwi.nii", volumes="signals.csv", sigma=2, output="maps")
    np.testing.assert_allclose(maps["k"], rates, atol=0.01)
    assert not lost(kinds(was), kinds(json.loads(Path("maps/maps.json").read_text("utf-8"))))
