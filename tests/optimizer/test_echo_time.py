import re

import brute_force
import numpy as np
import pytest

import wavedesign as wd

MARGINS = {
    "scanner": wd.Scanner(80, 200),
    "excitation": 3,
    "pause": 5,
    "readout_lead": 16,
    "maxwell_max": "none",
}


def measured(result, te):
    """By brute force, once the waveform is shown to fit in the windows of this echo time."""
    t, g, refocus = result.waveform.t, result.waveform.g, te / 2 - 3
    assert result.metrics.te == te and result.metrics.before == pytest.approx(refocus - 2.5, abs=0.011)
    brute_force.assert_playable(t, g, slew=200, duration=te - 19, pause=4.98, refocus=refocus)
    return brute_force.measure(t, g)


@pytest.mark.parametrize(("moments", "longest"), [(0, 53.1), (1, 70.8)])
def test_the_shortest_echo_time(moments, longest):
    result = wd.design("free", "free", b=1, te="shortest", null_moments=moments, **MARGINS)
    found = measured(result, result.metrics.te)
    assert longest - 0.15 < result.metrics.te <= longest and found.b == pytest.approx(1, rel=1e-4)
    assert (found.m1 < 1e-4) == bool(moments)


@pytest.mark.thorough
@pytest.mark.parametrize(("constants", "best"), [((), 4.16), ((50,), 1.285), ((20, 100), 0.2)])
def test_eddy_currents_are_nulled(constants, best):
    result = wd.design("free", "free", te=70, eddy_null=constants or None, **MARGINS)
    assert measured(result, 70).b >= best
    left = max(brute_force.eddy(result.waveform.t, result.waveform.g, 32, each) for each in constants or [50])
    assert result.metrics.eddy == pytest.approx(left, abs=1e-5) and (left < 1e-5) == bool(constants)


def test_the_export_plays_the_echo_time_of_the_design(cli):
    import pypulseq

    words = "design --gamma 27 --tau 16 --te 135 --scanner prisma --matrix 96 -o w.txt --json"
    designed = cli(*words.split())
    assert designed.json["te"] == 135 and designed.json["before"] > designed.json["after"]
    cli("export", "w.txt", "-o", "scan.seq")
    sequence = pypulseq.Sequence()
    sequence.read("scan.seq")
    _, _, excited, refocused, _ = sequence.calculate_kspace()
    assert 2 * (refocused[0] - excited[0]) == pytest.approx(0.135, abs=1e-6)
    assert np.ravel(sequence.definitions["TE"])[0] == pytest.approx(0.135)


def test_too_short_an_echo_time_names_one_that_works(cli):
    request = "design --gamma 27 --tau 16 --b 2 --scanner prisma --matrix 96 --te"
    words = request.split()
    shortest = float(re.search(r"te = ([\d.]+) ms\.$", cli(*words, 20, "--json", code=3).json["reason"])[1])
    assert cli(*words, shortest, "--json").json["b"] == pytest.approx(2)
    assert cli(*words, "shortest", "--json").json["te"] == pytest.approx(shortest, rel=0.01)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--te 100 --duration 90", "without duration"),
        ("--te 100 --before 40 --after 40", "without duration"),
        ("--te shortest", "give b"),
        ("--te 100 --b 2 --shortest", "te = shortest"),
        ("--matrix 96", "Give te too"),
        ("--te 0.1", "looks like s"),
    ],
)
def test_a_clash_with_the_echo_time_is_bad_input(cli, words, cause):
    assert cause in cli("design", "--gamma", 23, "--tau", 17, *words.split(), code=2).stderr


@pytest.mark.thorough
def test_a_protocol_shares_the_least_echo_time():
    points = [(12, 14), (25, 14)]
    protocol = wd.design_protocol(2, points=points, te="shortest", **MARGINS)
    alone = [wd.design(*point, b=2, te="shortest", **MARGINS).metrics.te for point in points]
    assert {each.timeline.te for each in protocol.waveforms.values()} == {max(alone)} != {min(alone)}


@pytest.mark.thorough
def test_the_new_flags_are_columns(tmp_path):
    (tmp_path / "t.csv").write_text(
        "gamma,tau,te,matrix,eddy_null,maxwell_max,swing_cost\n"
        'free,free,90,96,"20, 100",none,0.03\n23,17,10,,,,\n'
    )
    first, second = wd.design_batch(tmp_path / "t.csv")
    assert (first.metrics.te, first.waveform.request["eddy_null"]) == (
        90,
        (20, 100),
    ) and first.metrics.eddy < 1e-5
    assert "shortest echo time" in second.reason
