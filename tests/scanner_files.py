"""One phantom, and the ways in which scanners, converters and shells leave its files.

The signals are Eq. 1 written out here, with Γ and Vω of rectangular pulses from a plain sum. Each volume
keeps its own noise through every change, so a change that is put right gives nearly the same maps.
"""

import json
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import nibabel
import numpy as np

PULSES = [(6, 16), (6, 70), (18, 28), (18, 70)]
TE = 110
SHAPE = (10, 8, 3)
AFFINE = np.array([[0, -2, 0, 90], [1.5, 0, 0, -20], [0, 0, 3, 7], [0, 0, 0, 1.0]])
GOLDEN = (1 + 5**0.5) / 2
ICOSAHEDRON = np.array([np.roll([0, 1, sign * GOLDEN], turn) for sign in (1, -1) for turn in range(3)])
DIRECTIONS = ICOSAHEDRON / np.hypot(1, GOLDEN)
K, E_R, V_D = 8.0, 3.5, 0.08


@cache
def weightings(width, spacing):
    """Γ in ms and Vω in ms⁻²."""
    t, step = np.linspace(0, spacing + width, 20_001, retstep=True)
    q = np.clip(np.minimum(t, spacing + width - t), 0, width)
    share = np.cumsum(q**2) / (q**2).sum()
    return 2 * (share * (1 - share)).sum() * step, 2 / (width * (spacing - width / 3))


@dataclass(frozen=True)
class Volume:
    """`b` and `direction` are as the files list them."""

    waveform: int
    shell: float
    b: float
    direction: np.ndarray
    signal: np.ndarray
    noise: np.ndarray

    @property
    def image(self):
        return abs(self.signal + self.noise)


@dataclass
class Phantom:
    """Tissue in a background of noise, and its scan. `anisotropy` is along the first direction."""

    seed: int = 0
    snr: float = 1000
    anisotropy: float = 0.0
    shells: tuple = (1, 2, 3)
    shape: tuple = SHAPE
    volumes: list = field(init=False)

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        self.mask = np.zeros(self.shape, bool)
        self.mask[1:-2, 2:, :] = True
        self.mask[1:3, 2:4, 0] = False
        self.s0 = self.mask * self.rng.uniform(800, 1200, self.shape)
        self.e_d = self.rng.uniform(0.45, 0.7, self.shape)
        self.volumes = [
            self.volume(waveform, b, direction)
            for waveform in range(len(PULSES))
            for pair in np.split(DIRECTIONS, 3)
            for b, direction in [(0, np.zeros(3)), *((b, each) for b in self.shells for each in pair)]
        ]

    def signal(self, waveform, b, direction):
        gamma, vomega = weightings(*PULSES[waveform])
        adc = self.e_d * (1 + self.anisotropy * (3 * (direction @ DIRECTIONS[0]) ** 2 - 1)) + vomega * E_R
        return self.s0 * np.exp(-b * adc + b**2 / 2 * V_D * (1 - 1e-3 * K * gamma))

    def volume(self, waveform, b, direction):
        noise = 1000 / self.snr * self.rng.normal(size=(*self.shape, 2)) @ [1, 1j]
        return Volume(waveform, b, b, direction, self.signal(waveform, b, direction), noise)

    def of(self, waveform, shell):
        return [one.image for one in self.volumes if (one.waveform, one.shell) == (waveform, shell)]

    def append(self, waveform, shell, direction, image):
        """A volume at the end of a waveform's series."""
        last = max(place for place, one in enumerate(self.volumes) if one.waveform == waveform)
        self.volumes.insert(last + 1, Volume(waveform, shell, shell, direction, image, 0))

    def change(self, function):
        self.volumes = [replace(one, **function(one)) for one in self.volumes]


def crush(phantom, strength=0.1):
    """A crusher's cross term, as in a stimulated echo with a long mixing time."""

    def crushed(one):
        cross = strength * one.waveform * np.sqrt(one.b) * (one.direction @ [0.6, 0.8, 0])
        return {"b": one.b + cross, "signal": phantom.signal(one.waveform, one.b + cross, one.direction)}

    phantom.change(crushed)


def drift(phantom, change=-0.05, bend=0.0):
    times = np.linspace(0, 1, len(phantom.volumes))
    gains = iter(1 + change * (times + bend * times * (1 - times)))
    phantom.change(lambda one: {"signal": one.signal * next(gains)})


def append_adc(phantom, direction=(0, 0, 0)):
    for waveform in range(len(PULSES)):
        s0, weighted = (np.mean(phantom.of(waveform, shell), axis=0) for shell in (0, 1))
        phantom.append(waveform, 3, np.array(direction), 1000 * np.log(s0 / weighted).clip(0) * phantom.mask)


def append_trace(phantom, direction=(0, 0, 0)):
    phantom.append(1, 2, np.array(direction), np.exp(np.log(phantom.of(1, 2)).mean(axis=0)))


def append_noise(phantom, shell=0):
    phantom.append(3, shell, DIRECTIONS[2] * bool(shell), abs(phantom.volume(0, 0, np.zeros(3)).noise))


def five_for_zero(phantom):
    phantom.change(lambda one: {"b": one.b or 0.005})


def zero_directions(phantom):
    phantom.change(lambda one: {"direction": np.zeros(3)})


def b_in_lengths(phantom):
    top = max(one.b for one in phantom.volumes)
    phantom.change(
        lambda one: {"b": top, "direction": one.direction * np.sqrt(one.b / top)} if one.shell else {}
    )


def save(path, values, affine=AFFINE, header="both"):
    """`header` is "both", "qform" for a qform alone, or "pixdim" for that with pixdim[0] = 0."""
    image = nibabel.Nifti1Image(np.asarray(values, np.float32), affine)
    if header != "both":
        image.set_qform(affine, code=1)
        image.set_sform(None, code=0)
    nibabel.save(image, path)
    if header == "pixdim" and np.linalg.det(affine) > 0:
        data = Path(path).read_bytes()
        Path(path).write_bytes(data[:76] + bytes(4) + data[80:])
    return Path(path)


def save_turned(path, values, orientation, header="both"):
    """The same image in space, with its axes as nibabel's `orientation` turns them."""
    turned = nibabel.Nifti1Image(np.asarray(values, np.float32), AFFINE).as_reoriented(np.array(orientation))
    return save(path, turned.get_fdata(), turned.affine, header)


def write_series(folder, name, volumes, header="both", **sidecar):
    np.savetxt(folder / f"{name}.bval", [[1000 * one.b for one in volumes]], "%.6g")
    np.savetxt(folder / f"{name}.bvec", np.transpose([one.direction for one in volumes]), "%.6f")
    if sidecar:
        (folder / f"{name}.json").write_text(json.dumps(sidecar))
    return save(folder / f"{name}.nii", np.stack([one.image for one in volumes], axis=-1), header=header)


def write_table(folder, volumes, **constants):
    rows = [["b", "small_delta", "big_delta", "x", "y", "z", *constants]]
    rows += [[one.b, *PULSES[one.waveform], *one.direction, *constants.values()] for one in volumes]
    (folder / "volumes.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    return folder / "volumes.csv"


def write_scheme(folder, volumes, echo_times=(TE,) * 4):
    lines = ["VERSION: STEJSKALTANNER"]
    for one in volumes:
        width, spacing = 1e-3 * np.array(PULSES[one.waveform])
        amplitude = np.sqrt(1e9 * one.b / (spacing - width / 3)) / (2.6752218744e8 * width)
        numbers = (*one.direction, amplitude, spacing, width, 1e-3 * echo_times[one.waveform])
        lines.append(" ".join(f"{number:.8f}" for number in numbers))
    (folder / "pair.scheme").write_text("\n".join(lines))
    return folder / "pair.scheme"


def split(volumes, by):
    keys = sorted({getattr(one, by) for one in volumes})
    return [[one for one in volumes if getattr(one, by) == key] for key in keys]
