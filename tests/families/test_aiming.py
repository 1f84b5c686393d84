import numpy as np
import pytest

import wavedesign as wd
from wavedesign import families, metrics

STRONG = wd.Scanner(gmax=600, slew=4000, raster=0.004)
COARSE = wd.Scanner(gmax=40, slew=100, raster=0.2)


@pytest.mark.thorough
@pytest.mark.parametrize("family", families.FAMILIES[1:])
@pytest.mark.parametrize(
    ("scanner", "duration", "pause"), [(wd.Scanner(), 120, 9), (STRONG, 30, 0), (COARSE, 250, 7)]
)
def test_a_point_of_the_family_is_hit_as_strongly(family, scanner, duration, pause):
    room = {"scanner": scanner, "duration": duration, "pause": pause}
    samples = families.sample(family, 200, **room)
    inner = samples[(samples.pause > pause + 1) & (samples.duration < 0.95 * duration) & (samples.tau > 1)]
    for index in np.argsort(-inner.b)[[0, 2]]:
        found = families.aim(family, inner.gamma[index], inner.tau[index], **room)
        strengths = [metrics.b(each) for each in found]
        assert strengths == sorted(strengths, reverse=True)
        assert strengths[0] > 0.99 * inner.b[index]
        for waveform in found:
            measured = wd.analyze(waveform)
            assert (measured.gamma, measured.vomega) == pytest.approx(
                (inner.gamma[index], inner.vomega[index]), rel=1e-3
            )
            assert measured.g_peak <= scanner.gmax and measured.slew_peak <= scanner.slew
            assert measured.duration <= duration and measured.pause >= pause
            assert waveform.t / scanner.raster == pytest.approx(
                np.rint(waveform.t / scanner.raster), abs=1e-6
            )
            assert waveform.g == pytest.approx(-waveform.g[::-1], abs=1e-9)
            assert waveform.request["refocus"] == pytest.approx(measured.duration / 2)


def test_sde_recovers_its_timing():
    known = wd.analyze(families.sde(15, 60))
    (found,) = families.aim("sde", known.gamma, known.tau)
    assert wd.analyze(found).duration == pytest.approx(known.duration, abs=0.03)
    assert metrics.b(found) == pytest.approx(known.b, rel=1e-3)


def test_both_sides_of_the_fold_are_found():
    known = wd.analyze(families.sde(30, 32))
    wide, narrow = map(wd.analyze, families.aim("sde", known.gamma, known.tau, pause=0))
    assert wide.b == pytest.approx(known.b, rel=5e-3)
    assert narrow.pause > wide.pause + 3


def test_a_point_beside_the_widest_pulses_is_hit():
    for delta in (8, 9, 10, 11, 12):
        known = wd.analyze(families.sde(delta, 29 - delta, scanner=STRONG))
        found = families.aim("sde", known.gamma, known.tau, scanner=STRONG, duration=30, pause=0)[0]
        assert (metrics.gamma(found), metrics.tau(found)) == pytest.approx((known.gamma, known.tau), rel=1e-4)


def test_out_of_reach_gives_the_nearest():
    nearest = wd.analyze(families.aim("sde", 60, 20)[0])
    samples = families.sample("sde", 3000)

    def distance(found):
        return np.hypot(np.log(found.gamma / 60), 2 * np.log(found.tau / 20))

    assert 0.1 < distance(nearest) <= distance(samples).min() + 1e-4


def test_design_plays_a_family():
    found = wd.design(gamma=40, tau=4, family="ogse-cos").metrics
    assert (found.gamma, found.tau) == pytest.approx((40, 4), rel=5e-4)
    # Two periods fit on each side: b = γ²G²δ/ω² with δ = 4πτ.
    assert found.b == pytest.approx((2.6752e-4 * 80 * 4) ** 2 * 4 * np.pi * 4, rel=0.03)


def test_refusals():
    with pytest.raises(wd.InputError, match="no fixed shape"):
        families.aim("fwf", 20, 20)
    with pytest.raises(wd.InputError, match="shorter than the duration"):
        families.aim("sde", 20, 20, duration=9, pause=9)
    with pytest.raises(wd.InfeasibleError, match="finer raster"):
        families.aim("ogse-sin", 5, 1, scanner=wd.Scanner(raster=1), duration=20)
