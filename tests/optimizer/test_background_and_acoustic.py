"""The limits on background gradients and on acoustic bands, checked in the written file by plain sums."""

import brute_force
import pytest

import wavedesign as wd

ECHO = {"te": 120, "excitation": 3, "pause": 8, "readout_lead": 15}


@pytest.mark.thorough
def test_a_nulled_background_costs_little_b(cli):
    flags = [word for name, value in ECHO.items() for word in (f"--{name.replace('_', '-')}", value)]
    plain, nulled = (
        cli("design", "--gamma", 27, "--tau", 10, *flags, *more, "-o", name, "--json").json
        for name, more in (("plain.txt", ()), ("nulled.txt", ["--null-background"]))
    )
    assert plain["background"] == pytest.approx(
        brute_force.background(*brute_force.read("plain.txt"), excitation=3, te=120), abs=1e-4
    )
    assert brute_force.background(*brute_force.read("nulled.txt"), excitation=3, te=120) < 1e-5
    assert nulled["b"] > 0.99 * 3.34
    assert cli("analyze", "nulled.txt", "--json").json["background"] < 1e-5


def test_the_background_stands_still_while_the_magnetization_is_stored():
    timeline = wd.Timeline((("excitation", -2), ("storage", 15), ("recall", 115)))
    t, g = [0, 1, 4, 5, 8, 9, 10, 120, 121, 123, 124], [0, 20, 20, 0, 0, -20, 0, 0, -20, -20, 0]
    assert wd.analyze(wd.Waveform(t, g, timeline=timeline)).background == pytest.approx(
        brute_force.background(t, g, excitation=2, te=34, mixing=100), rel=1e-3
    )
    assert wd.analyze(wd.Waveform(t, g)).background is None


def test_power_in_a_band_is_reported_and_can_be_limited(cli):
    flags = ["--gamma", 30, "--tau", 6, "--slew", 200, "--acoustic-bands", "20:30,540:640", "--json"]
    loud = cli("design", *flags, "-o", "loud.txt")
    share = brute_force.acoustic(*brute_force.read("loud.txt"), refocus=60, band=(20, 30))
    assert loud.json["acoustic"] == pytest.approx(share, rel=2e-3)
    assert f"{share:.0%} of its power in the acoustic band 20–30 Hz" in loud.stderr
    quiet = cli("design", *flags, "--acoustic-max", "10%", "-o", "quiet.txt")
    assert brute_force.acoustic(*brute_force.read("quiet.txt"), refocus=60, band=(20, 30)) <= 0.1
    assert not quiet.stderr.count("warning")
    assert cli("analyze", "quiet.txt", "--json").json["acoustic"] == pytest.approx(quiet.json["acoustic"])


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"null_background": True}, "give te"),
        ({"acoustic_max": 0.1}, "needs bands"),
        ({"acoustic_max": 0.1, "acoustic_bands": "none"}, "needs bands"),
        ({"acoustic_max": 5, "acoustic_bands": "85:105"}, "Write 0.05 or 5%"),
        ({"acoustic_max": 0, "acoustic_bands": "85:105"}, "positive"),
        ({"acoustic_max": 0.1, "acoustic_bands": "100:40000"}, "too wide"),
    ],
)
def test_what_a_limit_lacks_is_named(keywords, cause):
    with pytest.raises(wd.InputError, match=cause):
        wd.design(23, 17, **keywords)
