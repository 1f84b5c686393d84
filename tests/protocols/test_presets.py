import warnings

import numpy as np
import pytest

import wavedesign as wd

TABLE = ("fexi", "ogse", "impulsed", "sde-exchange", "cti")
INSERT = wd.Scanner(gmax=1500, slew=30000)


def columns(protocol, *names):
    found = [wd.analyze(each) for each in protocol.waveforms.values()]
    return [np.array([getattr(each, name) for each in found]) for name in names]


def test_fexi_varies_gamma_at_constant_vomega():
    gamma, vomega = columns(wd.preset("fexi"), "gamma", "vomega")
    assert np.ptp(vomega) < 1e-6 * vomega[0]
    # A share p of b is in the filter, so 2p(1 − p) of all pairs of times span the mixing time.
    share = 11**2 * 21 / (11**2 * 21 + 9**2 * 22)
    assert np.diff(gamma) == pytest.approx(2 * share * (1 - share) * np.diff([30, 100, 200, 410]), rel=1e-3)


def test_impulsed_varies_vomega_at_constant_gamma():
    gamma, vomega = columns(wd.preset("impulsed", scanner=INSERT), "gamma", "vomega")
    assert np.ptp(gamma) < 0.02 * gamma[0]
    assert vomega == pytest.approx(
        [2e6 / (4 * (48 - 4 / 3)), *(2 * np.pi * np.array([50, 100, 150])) ** 2], rel=5e-3
    )


def test_ogse():
    vomega, pause, duration = columns(wd.preset("ogse", scanner=INSERT), "vomega", "pause", "duration")
    assert vomega == pytest.approx((2 * np.pi * np.array([20, 40, 60, 200])) ** 2, rel=5e-3)
    assert pause == pytest.approx(5) and duration == pytest.approx(105, abs=0.11)


def test_sde_for_exchange():
    delta, separation = np.array([7, 3.9, 5.7, 9.4]), np.array([102, 412, 406, 169])
    gamma, vomega = columns(wd.preset("sde-exchange", scanner=INSERT), "gamma", "vomega")
    assert vomega == pytest.approx(2e6 / (delta * (separation - delta / 3)), rel=2e-3)
    assert gamma == pytest.approx((separation - delta / 3) / 3, rel=3e-3)


def test_cti_varies_gamma_at_constant_vomega():
    gamma, vomega = columns(wd.preset("cti", scanner=INSERT), "gamma", "vomega")
    assert vomega == pytest.approx(2e6 / (1.5 * 12.5), rel=0.01)
    assert gamma == pytest.approx([12.5 / 6 + 13] * 2 + [12.5 / 3] * 2, rel=0.01)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("paper-fwf", [(11, 19), (23, 36), (35, 19), (23, 17)]),
        ("paper-sde", [(11, 17), (24, 35), (33, 25), (24, 22)]),
    ],
)
@pytest.mark.filterwarnings("error::wavedesign.errors.WavedesignWarning")
def test_the_protocols_of_the_paper(name, points):
    protocol = wd.preset(name)
    gamma, tau, b, g_peak, slew_peak = columns(protocol, "gamma", "tau", "b", "g_peak", "slew_peak")
    assert np.column_stack([gamma, tau]) == pytest.approx(np.array(points), rel=1e-3)
    assert b == pytest.approx(5) and g_peak.max() <= 80 and slew_peak.max() <= 70
    assert [each.b for each in protocol.measurements] == [0, 1, 2, 3, 4, 5] * 4


def test_a_point_beyond_a_weak_scanner_comes_from_the_scanner_of_the_paper():
    with pytest.warns(wd.WavedesignWarning, match="waveform1 needs 79") as caught:
        protocol = wd.preset("paper-sde", scanner=wd.Scanner(gmax=40))
    assert "waveform2" not in str(caught[0].message)
    assert columns(protocol, "b")[0] == pytest.approx(5)


@pytest.mark.parametrize("name", TABLE)
@pytest.mark.parametrize("scanner", [wd.Scanner(), wd.Scanner(gmax=300, slew=200, raster=0.064), INSERT])
@pytest.mark.parametrize("b", [None, 0.003])
def test_there_is_a_warning_exactly_if_the_scanner_cannot_play_it(name, scanner, b):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        protocol = wd.preset(name, scanner=scanner, b=b)
    playable = True
    for waveform in protocol.waveforms.values():
        assert np.allclose(np.diff(waveform.t), scanner.raster)
        assert waveform.g[0] == waveform.g[-1] == 0 and abs(waveform.g.sum()) < 1e-6 * abs(waveform.g).sum()
        playable &= abs(waveform.g).max() <= scanner.gmax
        playable &= abs(np.diff(waveform.g)).max() <= scanner.slew * scanner.raster
    assert len(caught) == len(protocol.notes) - 1 == (not playable)
    assert playable or b is None
    assert columns(protocol, "b")[0] == pytest.approx(max(each.b for each in protocol.measurements))


def test_a_list_of_b_values():
    assert [each.b for each in wd.preset("fexi", b="0,500,900s/mm2").measurements] == [0, 0.5, 0.9] * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "verdict"}, "one of paper-fwf"),
        ({"b": 0}, "positive"),
        ({"scanner": wd.Scanner(raster=1)}, "raster"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(wd.InputError, match=message):
        wd.preset(**{"name": "cti", **options})
