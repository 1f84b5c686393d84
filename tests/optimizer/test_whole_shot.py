"""In a design by echo time, the limit on stimulation holds for the exported file, by other code's models."""

import numpy as np
import pytest
from coils import chronaxie_peak, on_raster, safe_hardware, write_asc

import wavedesign as wd
from wavedesign.core.known_scanners import SYSTEMS
from wavedesign.optimizer.constraints.stimulation import shot_stimulation
from wavedesign.sequences.exposure import turned_stimulation

phantom = pytest.importorskip("phantom")
pytestmark = pytest.mark.filterwarnings("error::wavedesign.WavedesignWarning")


def exported_peak(source, path, scanner, coil):
    """The echo time, and the highest stimulation in the file."""
    result = wd.export(source, path, directions=["x", "y", "z", "-z", "1,1,0"], tr=300, dummies=0, b0=1)
    sequence = phantom.read(result.files[0])
    if coil:
        models = [safe_hardware(coil, cardiac) for cardiac in (False, True)]
        return result.te, max(sequence.calculate_pns(each, do_plots=False)[1].max() for each in models)
    return result.te, chronaxie_peak(on_raster(sequence, 0.004), 0.004, *SYSTEMS[scanner].nerves)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("seed", "scanner", "more"),
    [
        (0, "premier", {}),
        (1, "uhp", {"mixing": 30}),
        (2, "premier", {"family": "sde"}),
        (3, "cima-x", {"family": "sde"}),
    ],
    ids=str,
)
def test_no_export_passes_the_limit_and_each_keeps_its_te(tmp_path, seed, scanner, more):
    random = np.random.default_rng(seed)
    coil = None if SYSTEMS[scanner].nerves else write_asc(tmp_path / "coil.asc")
    te, limit = float(random.integers(60, 90)), random.uniform(0.6, 0.8)
    imaging = {"matrix": 4 * int(random.integers(4, 12)), "thickness": random.uniform(2, 5)}
    request = {"scanner": scanner, "te": te, "pns_max": limit, "pns_model": coil, "pns_axis": "any"}
    design = wd.design("free", "free", **request, **imaging, **more)
    played, peak = exported_peak(design, tmp_path / "w.seq", scanner, coil)
    assert played == te and 0.7 * limit < peak <= limit


def test_a_family_slows_its_ramps_sooner_than_it_weakens_its_gradient():
    request = {"scanner": "premier", "te": 80, "family": "sde", "matrix": 32}
    free, limited = (wd.design("free", "free", **request, pns_max=limit).metrics for limit in (3, 0.8))
    assert limited.slew_peak < 0.5 * free.slew_peak and limited.b > 0.7 * free.b


def test_designs_for_different_limits_still_export_together(tmp_path):
    request = {"scanner": "uhp", "te": 70, "family": "sde", "matrix": 16, "b": 0.5}
    designs = [wd.design("free", "free", **request, pns_max=limit) for limit in (0.6, 0.8)]
    with pytest.warns(wd.WavedesignWarning, match="different pns_max"):
        assert wd.export(designs, tmp_path / "w.seq").te == 70


def test_pulses_of_ones_own_are_judged_with_the_imaging(tmp_path):
    limits = wd.Limits.of(scanner="premier", te=70, matrix=32, pns_max=0.8)
    _, start, resume, _ = limits.timing.corners
    lobe = np.array([0, 0.5, 9.5, 10])
    t = np.r_[0, start - 10 + lobe, resume + lobe]
    pair = wd.Waveform(
        t, [0, 0, 45, 45, 0, 0, -45, -45, 0], timeline=limits.timing.timeline, scanner=limits.scanner
    )
    bound = 0.8 * shot_stimulation(pair, limits)
    # The pulses alone keep the limit. Next to the crushers they do not.
    with pytest.warns(wd.WavedesignWarning, match="nerve stimulation"):
        _, peak = exported_peak(pair, tmp_path / "w.seq", "premier", None)
    assert wd.analyze(pair, pns_model="premier").pns < 0.8 < peak <= bound < 1.1 * peak


def test_a_turned_waveform_stimulates_as_its_worst_linear_one_does():
    from scipy.spatial.transform import Rotation

    from wavedesign.metrics.sequence import coil_table, stimulation

    t, g = np.array([0, 0.4, 3, 3.5, 4.5, 6, 7]), np.array([0, 50, 50, -20, -20, 30, 0.0])
    coil = coil_table(wd.SafeModel.of("example").axes)
    along = Rotation.random(random_state=0).apply([1, 0, 0])
    turned = turned_stimulation(wd.Waveform(t, np.outer(g, along)), 3.2, coil, (0.5, 1))
    np.testing.assert_allclose(turned, stimulation(wd.Waveform(t, g), 3.2, coil, (0.5, 1)), rtol=1e-9)
