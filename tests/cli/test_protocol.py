from pathlib import Path

import brute_force
import pytest
from released.json_keys import assert_keys_kept


def test_your_own_points_and_b_values(cli):
    printed = cli("protocol", "--points", "11,19", "23,36", "--b", "0,1,4", "-o", "mine", "--json").json
    for each, point in zip(printed["waveforms"], [(11, 19), (23, 36)], strict=True):
        found = brute_force.measure(*brute_force.read(each["file"]))
        assert (found.gamma, found.tau, found.b) == pytest.approx((*point, 4), rel=1e-4)
    assert [each["b"] for each in printed["measurements"]] == [0, 1, 4] * 2


def test_a_family_without_a_cross_says_so(cli):
    assert "far apart" in cli("protocol", "--family", "sde", "-o", "sde").stdout
    for number in range(1, 5):
        brute_force.assert_playable(*brute_force.read(f"sde/waveform{number}.txt"))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("flags", "code", "cause"),
    [
        (["--b", 100], 3, "strongest anywhere"),
        (["--points", "23,17", "70,17"], 3, "Point 2"),
        (["--family", "ogse-cos", "--b", 0.1], 3, "eta_d"),
        (["--points", "23"], 2, "gamma,tau"),
        (["--preset", "fexi", "--points", "23,17"], 2, "only one"),
        (["--snr", 100], 2, "optimize"),
        (["--common"], 2, "--table"),
        (["folder"], 2, "Unexpected"),
    ],
)
def test_a_failed_run_names_the_cause_and_writes_nothing(cli, flags, code, cause):
    assert cause in cli("protocol", *flags, "-o", "out", code=code).stderr
    assert not list(Path().iterdir())


def test_a_table_of_scanners(cli):
    Path("sites.csv").write_text("name,gmax,slew\na,80,70\nb,60,200\n")
    rows = cli("protocol", "--table", "sites.csv", "--points", "23,25", "-o", "all", "--json").json[
        "protocols"
    ]
    assert [row["gmax"] for row in rows] == [80, 60]
    assert all(Path(row["waveforms"][0]["file"]).exists() for row in rows)
    common = cli("protocol", "--table", "sites.csv", "--points", "23,25", "--common", "-o", "one", "--json")
    brute_force.assert_playable(*brute_force.read(common.json["waveforms"][0]["file"]), gmax=60)


def test_space_overlays_families_and_waveforms(cli):
    cli("design", "--gamma", 23, "--tau", 17, "-o", "mine.txt")
    flags = ["--family", "fwf,sde", "--edge-points", 12, "--overlay", "mine.txt", "--color-by-b"]
    printed = cli("space", *flags, "--plot", "space.png", "-o", "edge.csv", "--json").json
    free, sde = printed["regions"]
    assert_keys_kept("space free", printed)
    assert len(printed["boundary"]) == 12 and free["area"] > sde["area"]
    assert min(row[2] for row in free["strength"]) > 4.9
    assert Path("space.png").exists() and Path("edge.csv").read_text().startswith("family,ring,gamma,tau")


def test_a_quoted_list_in_a_table_stays_a_list(cli, tmp_path):
    (tmp_path / "sites.csv").write_text('name,b,points,family\na,"1,5","24,22",sde\n')
    (site,) = cli("protocol", "--table", "sites.csv", "--json").json["protocols"]
    assert {each["b"] for each in site["measurements"]} - {0} == {1, 5}
