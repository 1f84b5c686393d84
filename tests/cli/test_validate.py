import csv
from pathlib import Path

import pytest

import wavedesign as wd
from wavedesign.core.protocol import measurements_at

QUICK = ("--diameter", "6,8", "--k", "0:10:10", "--walkers", 2000, "--draws", 20)


@pytest.fixture(autouse=True)
def _protocol_folders(cli):
    waveforms = {}
    for number, (width, gap) in enumerate([(8, 5), (5, 50), (25, 5)], 1):
        times = [0, 1, width, width + 1]
        shape = wd.Waveform(times + [width + gap + t for t in times], [0, 1, 1, 0, 0, -1, -1, 0])
        waveforms[f"waveform{number}"] = shape.scaled_to(3)
    for folder, b in (("a/protocol", [0, 1, 2, 3]), ("b/protocol", [0, 1.5, 3])):
        wd.Protocol(waveforms, measurements_at(waveforms, b)).save(folder)


def test_json_and_csv_hold_the_same_results(cli):
    result = cli("validate", "a/protocol", *QUICK, "-o", "report", "--json").json
    assert [Path(file).name for file in result["files"] if Path(file).is_file()] == [
        *("report.html", "results.csv", "signals.csv", "validation.json")
    ]
    with Path("report/results.csv").open(encoding="utf-8") as file:
        for row, line in zip(result["results"], csv.DictReader(file), strict=True):
            for key in ("diameter", "k", "diameter_fit", "k_fit", "diameter_sd", "k_sd"):
                assert row[key] == float(line[key])
    assert [(row["diameter"], row["k"]) for row in result["results"]] == [(6, 0), (6, 10), (8, 0), (8, 10)]


@pytest.mark.thorough
def test_protocols_of_one_name_are_told_apart_by_their_paths(cli):
    text = cli("validate", "a/protocol", "b/protocol", *QUICK).stdout
    assert f"Verdict on {Path('a/protocol')}" in text
    assert f"Verdict on {Path('b/protocol')}" in text


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a/protocol --diameter 20:2", "not a range"),
        ("a/protocol --model best", "model must be one of"),
        ("a/protocol a/protocol", "given twice"),
        ("a/protocol -o a/protocol/protocol.json", "not a folder"),
        ("a/protocol/waveform1.txt --b 1,2,3", "cannot determine"),
        ("missing", "missing"),
    ],
)
def test_bad_input_exits_with_2(cli, arguments, cause):
    assert cause in cli("validate", *arguments.split(), code=2).stderr
