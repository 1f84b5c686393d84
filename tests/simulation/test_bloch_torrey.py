"""The Bloch–Torrey solver against closed forms, brute force, the random walk and reference signals."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import j1, spherical_jn
from small_cross import PROTOCOL, WAVEFORMS, exact, pulses

import wavedesign as wd
from wavedesign.simulation.bloch_torrey.experiment import Experiment
from wavedesign.simulation.geometries.lattice import lattice_equation

LOPSIDED = wd.Waveform([0, 2, 12, 14, 30, 31, 54, 55], [0, 2, 2, 0, 0, -1, -1, 0])


def solved(source, substrate, b=None):
    return wd.simulate(source, substrate, b=b, engine="bloch-torrey")


def conductivity(fraction):
    """Of a hexagonal array of insulating cylinders (Perrins, McKenzie and McPhedran, 1979)."""
    multipoles = 0.075422 * fraction**6 / (1 - 1.060283 * fraction**12) + 0.000076 * fraction**12
    return 1 - 2 * fraction / (1 + fraction - multipoles)


@pytest.mark.parametrize(("diameter", "k"), [(4, 0), (7, 10), (15, 5)])
def test_reference_lattices(reference_data, diameter, k):
    folder = reference_data / "lattice"
    expected = np.loadtxt(folder / f"d{diameter}_k{k}_f0.7_D1.2.csv", delimiter=",", skiprows=1, usecols=4)
    found = solved(sorted(folder.glob("waveform*.txt")), wd.Lattice(diameter, k), "1:5")
    np.testing.assert_allclose(found.signal, expected, atol=6e-4)


@pytest.mark.parametrize("pore", [wd.Cylinder, wd.Sphere])
def test_reference_pores(reference_data, pore):
    expected = np.loadtxt(next((reference_data / "misst").glob(f"misst_{pore.geometry}_*")))
    found = solved(pulses(30, 40, ramp=0), pore(10, 2), np.linspace(0, 3, 100))
    np.testing.assert_allclose(found.signal, expected, atol=1.5e-3)


def test_free_water_and_b_zero():
    np.testing.assert_allclose(solved(LOPSIDED, wd.Free(2), [0, 1]).signal, [1, np.exp(-2)])
    assert solved(LOPSIDED, wd.Lattice(5, 10), [0]).signal == 1
    assert solved(LOPSIDED, wd.Lattice(5, 300), [1e-9]).signal == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(
    ("pore", "form_factor"),
    [
        (wd.Planes, lambda x: np.sin(x) / x),
        (wd.Cylinder, lambda x: 2 * j1(x) / x),
        (wd.Sphere, lambda x: 3 * spherical_jn(1, x) / x),
    ],
)
def test_narrow_pulses_far_apart_see_the_shape_of_a_pore(pore, form_factor):
    q = np.array([0.1, 0.3, 0.6, 0.9])
    found = solved(pulses(1e-3, 200, ramp=0), pore(10, 2), q**2 * 200)
    np.testing.assert_allclose(found.signal, form_factor(5 * q) ** 2, atol=3e-4)


def test_planes_match_finite_differences():
    cells, width, diffusivity = 120, 12.0, 1.5
    x = (np.arange(cells) + 0.5) * width / cells
    difference = np.diff(np.eye(cells), axis=0) * cells / width
    waveform = wd.Waveform([0, 0, 10, 10, 25, 25, 45, 45], [0, 2, 2, 0, 0, -1, -1, 0]).scaled_to(3)
    m = np.ones(cells)
    for dt, g in zip(np.diff(waveform.t)[1::2], waveform.g[1::2], strict=False):
        m = expm(-dt * (diffusivity * difference.T @ difference + np.diag(2.6752218744e-4j * g * x))) @ m
    assert solved(waveform, wd.Planes(width, diffusivity)).signal == pytest.approx(m.mean().real, abs=1e-4)


@pytest.mark.parametrize("fraction", [0.1, 0.3, 0.55, 0.8])
@pytest.mark.parametrize("k", [0, 20])
def test_tiny_cells_are_two_exchanging_pools(fraction, k):
    waveform, outer = LOPSIDED.scaled_to(2), 1.7
    tortuous = outer * conductivity(fraction) / (1 - fraction)

    def karger(t, m):
        flow = 1e-3 * k * ((1 - fraction) * m[0] - fraction * m[1])
        return [-flow, flow - tortuous * wd.metrics.q(waveform, t) ** 2 * m[1]]

    expected = solve_ivp(karger, (0, 55), [fraction, 1 - fraction], rtol=1e-7, atol=1e-9).y[:, -1].sum()
    found = solved(waveform, wd.Lattice(0.2, k, fraction, 0.8, diffusivity_out=outer))
    assert found.signal == pytest.approx(expected, abs=1e-4)


def test_large_permeable_cells_match_the_random_walk():
    tissue = wd.Lattice(18, 20, 0.4, 2.0, diffusivity_out=0.9)
    walked = wd.simulate(LOPSIDED, tissue, b=[0.5, 2, 5], walkers=100_000)
    difference = solved(LOPSIDED, tissue, [0.5, 2, 5]).signal - walked.signal
    np.testing.assert_array_less(abs(difference), 4 * walked.stderr + 5e-4)


@pytest.mark.thorough
def test_converged_over_the_whole_range():
    experiment = Experiment(
        list(PROTOCOL.waveforms.values()), np.arange(4).repeat(5), np.tile(np.arange(1.0, 6), 4)
    )
    corners = [(20, 0, 0.8, 3), (20, 20, 0.3, 0.5), (20, 20, 0.8, 0.5), (2, 20, 0.8, 3), (2, 0, 0.3, 0.5)]
    for tissue in [*corners, *np.random.default_rng(0).uniform((2, 0, 0.3, 0.5), (20, 20, 0.8, 3), (4, 4))]:
        found = exact(*tissue)
        error = abs(found.signal - experiment.signals(lattice_equation(6, *tissue), 128)).max()
        assert error < 4e-4
        assert found.stderr.max() < 4e-4


def test_a_mirrored_waveform_gives_the_same_beside_one_that_is_not():
    alone = solved(WAVEFORMS["waveform4"], wd.Lattice(9, 12), [4])
    beside = solved([WAVEFORMS["waveform4"], LOPSIDED], wd.Lattice(9, 12), [4])
    assert beside.signal[0] == pytest.approx(alone.signal[0], abs=1e-4)


def test_a_waveform_changed_in_place_is_solved_anew():
    waveform = pulses(10, 30)
    before = solved(waveform, wd.Cylinder(8), [3]).signal
    waveform.t[:] *= 2
    assert solved(waveform, wd.Cylinder(8), [3]).signal == pytest.approx(
        solved(pulses(20, 60, 2), wd.Cylinder(8), [3]).signal
    )
    assert solved(waveform, wd.Cylinder(8), [3]).signal > before + 0.05


def test_what_is_out_of_reach_is_refused():
    with pytest.raises(wd.InputError, match="montecarlo"):
        solved(LOPSIDED, wd.Cylinder(1000), [5])
    with pytest.raises(wd.InputError, match="packing limit"):
        wd.bloch_torrey_signal(LOPSIDED, 5, fraction=0.95)
    with pytest.raises(wd.InputError, match="has no k"):
        wd.bloch_torrey_signal(LOPSIDED, 5, k=3, geometry="sphere")


@pytest.mark.thorough
def test_gradients_match_finite_differences():
    def signal(g, tissue):
        return wd.bloch_torrey_signal(wd.Waveform(LOPSIDED.t, g), *tissue, level=2, steps=40)

    g, tissue = LOPSIDED.scaled_to(3).g, np.array([8.0, 10.0, 0.6, 1.5])
    with jax.enable_x64(True):
        both = jax.jit(jax.value_and_grad(signal, (0, 1)))
        value, (by_g, by_tissue) = both(g, tissue)
        for step in np.eye(g.size + 4) * 1e-5:
            above, below = (both(g + sign * step[:-4], tissue + sign * step[-4:])[0] for sign in (1, -1))
            assert (above - below) / 2 == pytest.approx(
                np.append(by_g, by_tissue) @ step, rel=1e-4, abs=1e-12
            )
    assert value == pytest.approx(solved(LOPSIDED, wd.Lattice(*tissue), [3]).signal[0], abs=3e-4)


@pytest.mark.thorough
def test_float32_is_enough_even_in_small_cells():
    for tissue in [(2, 5, 0.8, 3), (20, 0, 0.8, 3)]:
        found = wd.bloch_torrey_signal(WAVEFORMS["waveform1"], *tissue, b=np.arange(1, 6))
        assert found.dtype == np.float32
        np.testing.assert_allclose(found, exact(*tissue).signal[:5], atol=4e-4)
