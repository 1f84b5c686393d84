import re
from pathlib import Path

import numpy as np
import pytest
from played import protocol, pulsed

TABLE = ["{}.bval", "{}.bvec", "{}_volumes.csv"]


@pytest.fixture(autouse=True)
def sources(cli):
    pulsed().save("w.txt")
    protocol().save("protocol")


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("arguments", "names"),
    [
        (["w.txt"], [f"export/{name.format('w')}" for name in ["{}.seq", *TABLE, "{}_checks.html"]]),
        (
            ["w.txt", "-o", "a/b.seq", "--readout", "none"],
            [name.format("a/b") for name in ["{}.seq", *TABLE, "{}_checks.html"]],
        ),
        (["w.txt", "-o", "b.mat"], ["b.mat"]),
        (["w.txt", "-o", "b.mat", "--format", "xps"], ["b.mat"]),
        (["w.txt", "-o", "b.mat", "--format", "xps,mat"], ["b.mat", "b_xps.mat"]),
        (["w.txt", "-o", "b.txt", "--format", "camino"], ["b.txt"]),
        (
            ["w.txt", "-o", "b", "--format", "fwf"],
            [f"b/w_gMax-78.4_dur-13.12_9_13.12_{part}.txt" for part in "AB"],
        ),
        (["protocol", "-o", "b.mat"], ["b_waveform1.mat", "b_waveform2.mat"]),
        (
            ["protocol", "-o", "b", "--format", "mat", "--format", "DVS"],
            ["b/waveform1.mat", "b/waveform2.mat", "b/protocol.dvs"],
        ),
    ],
)
def test_files_go_where_they_are_asked_to(cli, arguments, names):
    assert cli("export", *arguments, "--json").json["files"] == names
    assert all(Path(name).stat().st_size for name in names)


def test_each_pair_of_a_protocol_gets_its_own_direction_set(cli):
    found = cli("export", "protocol", "--format", "fwf,dvs,fsl", "--directions", "6", "--json").json

    def vectors(name):
        return [
            line.partition("=")[2]
            for line in Path("export", name).read_text().splitlines()
            if line.startswith("vector")
        ]

    assert vectors("waveform1.dvs") + vectors("waveform2.dvs") == vectors("protocol.dvs")
    assert len(found["volumes"]) == len(vectors("protocol.dvs")) == 52


def test_the_same_export_gives_the_same_bytes(cli):
    flags = (
        "protocol",
        "--format",
        "pulseq,fwf,mat,xps,dvs,camino",
        "--directions",
        "4",
        "--matrix",
        "8",
        "--json",
    )
    first, second = (
        [Path(name).read_bytes() for name in cli("export", *flags, "-o", out).json["files"]] for out in "ab"
    )
    assert first == second


def test_directions_and_b_values_come_from_flags(cli):
    table = cli(
        "export",
        "w.txt",
        "-o",
        "t.bval",
        "--b",
        "500,1000s/mm2",
        "--b0",
        "3",
        "--direction",
        "z",
        "--direction",
        "3,4,0",
    )
    assert sorted(np.loadtxt("t.bval")) == [0, 0, 0, 500, 500, 1000, 1000] and "t.bvec" in table.stdout
    assert {tuple(row) for row in np.loadtxt("t.bvec").T} == {(0, 0, 0), (0, 0, 1), (0.6, 0.8, 0)}


def test_flags_override_the_scanner(cli, tmp_path):
    (tmp_path / "weak.toml").write_text("gmax = 40\nslew = 200\n")
    assert (
        "40 mT/m and 200 T/m/s"
        in cli("export", "w.txt", "--scanner", "weak.toml", "--json", code=3).json["reason"]
    )
    assert not cli("export", "w.txt", "--scanner", "weak.toml", "--gmax", "80", "--fat-sat", "3").stderr


def test_a_source_without_a_scanner_is_told_what_was_assumed(cli, tmp_path):
    (tmp_path / "fast.txt").write_text("0 0\n0.001 0.1\n0.002 0\n0.012 0\n0.013 -0.1\n0.014 0\n")
    assert "100 mT/m and 100 T/m/s are assumed" in cli("export", "fast.txt").stderr


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["--format", "nifti"], 2, "format must be one of"),
        (["--format", "dvs"], 2, "does not suit"),
        (["--direction", "0,0,0"], 2, "not all zero"),
        (["--direction", "x", "--directions", "6"], 2, "not both"),
        (["--directions", "0"], 2, "directions must be from 1"),
        (["--readout", "spiral"], 2, "readout must be one of"),
        (["--matrix", "63"], 2, "multiple of 4"),
        (["--fov", "0.22"], 2, "looks like m"),
        (["--tr", "4"], 2, "looks like s"),
        (["--b", "0"], 2, "nothing to export"),
        (["--b", "0.001:1:0.001", "--directions", "30"], 2, "the limit is 20,000"),
        (["--slices", "500", "--directions", "100"], 2, "the limit is 2,000,000"),
        (["--b", "40"], 3, "It can play it up to"),
        (["--rf-duration", "9"], 3, "needs a pause of"),
    ],
)
def test_a_failed_export_leaves_what_was_there(cli, tmp_path, arguments, code, message):
    (tmp_path / "old.seq").write_text("precious")
    before = sorted(tmp_path.iterdir())
    assert message in cli("export", "w.txt", "-o", "old.seq", *arguments, code=code).stderr
    assert (tmp_path / "old.seq").read_text() == "precious" and sorted(tmp_path.iterdir()) == before


def test_the_source_is_never_replaced(cli):
    assert (
        "would replace its source"
        in cli("export", "w.txt", "--format", "camino", "-o", "w.txt", code=2).stderr
    )


def test_a_readout_without_known_bands_is_called_unchecked(cli):
    assert re.search(r"frequency of \d+ Hz is unchecked", cli("export", "w.txt", "--matrix", "16").stdout)
    limits = "--acoustic-bands", "1000:1400", "--g-rms-max", "40"
    checked = cli("export", "w.txt", "--matrix", "16", *limits, "--json")
    assert 500 / checked.json["echo_spacing"] < 1000 and not checked.stderr


def test_files_that_hold_no_volumes_count_none(cli):
    assert "volumes" not in cli("export", "protocol", "--format", "fwf").stdout
