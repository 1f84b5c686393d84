"""MATLAB files of waveforms: ``gwf`` in T/m and ``dt`` in s, as variables or in a structure such as ``xps``.

In md-dmri, ``gwf`` is physical and has a column for each axis, and ``rf`` holds its signs. In the protocols
of the paper's authors it is effective, and has a row for each volume.

``rf`` is 0 while the magnetization is stored. Other programs make it 0 during a 180° pulse, so a stimulated
echo is told by ``storage``: the start and the end of each such period, in s from the first sample.
"""

import io
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from wavedesign.core import Timeline, Waveform, timeline_of, units
from wavedesign.core.timeline import RfEvent
from wavedesign.errors import InputError, warn
from wavedesign.formats import resampling
from wavedesign.formats.format import Contents, ExportJob, Files, Format, OpenedFile
from wavedesign.formats.mat_variables import Variable, read_variables
from wavedesign.formats.reading_options import NotAWaveformError, NoTimesError, Reading
from wavedesign.formats.text.waveform_header import LIKE_A_SHAPE, unit_size
from wavedesign.metrics.encoding import b as b_value
from wavedesign.metrics.sequence import flipped
from wavedesign.sequences.volumes import MAX_VOLUMES, Encoding, designed_te, on_axes

FORMAT_VERSION = 1

_MOST_PULSES = 1000
_FEWEST_SAMPLES = 5
_MOST_UNNAMED = 20
"""In a workspace with more variables than this, only one named gwf is taken for a waveform."""
_WANTED = ("gwf", "rf", "dt", "b", "xps", "storage", "format_version")
_STRONGEST = 1e4
"""In mT/m. A file above this was saved in another unit than T/m."""


def _joined(entries: list[Variable]) -> dict[str, Variable] | None:
    """An array of structures with a ``gwf`` in each as one structure of cells. Empty entries are left out."""
    filled = [
        each
        for each in entries
        if isinstance(each, dict) and isinstance(gwf := each.get("gwf"), np.ndarray) and gwf.size
    ]
    if not filled:
        return None
    if len(filled) == 1:
        return filled[0]
    shared = [name for name in ("gwf", "rf", "dt") if all(name in each for each in filled)]
    return {name: [each[name] for each in filled] for name in shared}


def _holders(variables: dict[str, Variable]) -> dict[str, dict[str, Variable]]:
    """The workspace if it has a ``gwf``, or else the outermost structures that have one, by name."""
    level = {"": variables}
    while level:
        if holders := {name: one for name, one in level.items() if "gwf" in one}:
            return holders
        inner = {
            f"{outer}.{name}".lstrip("."): _joined(each) if isinstance(each, list) else each
            for outer, one in level.items()
            for name, each in one.items()
        }
        level = {name: each for name, each in inner.items() if isinstance(each, dict)}
    return {}


def _lone_gradient(variables: dict[str, Variable], path: Path) -> dict[str, Variable]:
    """The workspace, with its only array of samples on one axis or three as ``gwf``."""
    arrays = {}
    for name, value in variables.items():
        if name not in _WANTED and isinstance(value, np.ndarray) and np.squeeze(value).ndim in (1, 2):
            samples = np.squeeze(value)
            samples = samples.T if len(samples) == 3 else samples
            if len(samples) >= _FEWEST_SAMPLES:
                arrays[name] = samples
    if len(arrays) == 1:
        ((name, samples),) = arrays.items()
        # A gradient that forms an echo has both signs, or is a physical one that rests at zero.
        if samples.shape[1:] in ((), (3,)) and (samples.min() < 0 or (samples == 0).sum() > 1):
            warn(f"{path} has no gwf, so its array {name} is read as the gradient.")
            return variables | {"gwf": samples}
    names = ", ".join([name for name in variables if name][:12]) or "nothing"
    raise NotAWaveformError(
        f"It has no gwf (the gradient in T/m), alone or in a structure, nor just one array of samples with "
        f"one column or three. It holds: {names}."
    )


def _holder(file: OpenedFile) -> tuple[dict[str, Variable], bool]:
    """The variables that describe the waveforms, and whether the gradient had another name than ``gwf``."""
    variables = read_variables(file.data, _WANTED)
    holders = _holders(variables)
    if not holders and len(variables) <= _MOST_UNNAMED:
        with suppress(InputError):
            # Arrays too large to read are no waveforms.
            variables = read_variables(file.data, {*_WANTED, *variables})
        holders = _holders(variables)
    if not holders:
        return {"dt": np.zeros(0)} | _lone_gradient(variables, file.path), True
    if len(holders) > 1 and "xps" not in holders:
        raise InputError(
            f"Each of {', '.join(list(holders)[:12])} has a gwf. Save the one that is meant by itself."
        )
    holder = holders.get("xps", next(iter(holders.values())))
    return {"dt": variables.get("dt", np.zeros(0))} | holder, False


def _numbers(value: Variable, name: str) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        raise InputError(f"{name} must be an array of numbers, or a cell array of such.")
    if not np.isfinite(value).all():
        raise InputError(f"{name} must hold finite real numbers.")
    return np.squeeze(value)


def _gradients(holder: dict[str, Variable], path: Path) -> list[np.ndarray]:
    """Each volume's samples, with a column for each axis if it has three."""
    if isinstance(cells := holder["gwf"], list):
        arrays = [_numbers(cell, "gwf") for cell in cells]
        return [one.T if one.ndim == 2 and one.shape[1] != 3 else one for one in arrays]
    gwf, b = _numbers(holder["gwf"], "gwf"), holder.get("b")
    listed = b.size if isinstance(b, np.ndarray) else 0
    if gwf.ndim == 3 and 3 in gwf.shape:
        # Of the other two dimensions, the volumes are the one that b has, or else the shorter.
        gwf = np.moveaxis(gwf, next(axis for axis in (2, 1, 0) if gwf.shape[axis] == 3), 2)
        return list(gwf if len(gwf) == listed or len(gwf) < gwf.shape[1] != listed else gwf.swapaxes(0, 1))
    if gwf.ndim != 2 or gwf.shape[1] <= 3:
        if gwf.ndim == 2 and "rf" not in holder:
            warn(f"{path} has no rf, so its gwf is read as the effective gradient.")
        return [gwf]
    if len(gwf) == 3 != listed:
        if "rf" in holder:
            return [gwf.T]
        warn(f"{path}: the three rows of gwf are read as three waveforms. Axes belong in columns.")
    return list(gwf)


def _for_each(holder: dict[str, Variable], name: str, count: int, dimensions: int) -> list[np.ndarray]:
    """A value for each volume, from one that they share or from one each."""
    value = holder[name]
    if isinstance(value, list):
        values = [_numbers(cell, name) for cell in value]
    else:
        array = _numbers(value, name)
        values = list(array) if array.ndim > dimensions else [array]
    if len(values) not in (1, count):
        raise InputError(f"{name} must be given once, or once for each of gwf's {count} waveforms.")
    return values * (count // len(values))


def _waveform(gwf: np.ndarray, rf: np.ndarray | None, step: float, reading: Reading, path: Path) -> Waveform:
    if gwf.ndim == 0 or gwf.shape[1:] not in ((), (3,)) or len(gwf) < 2:
        raise InputError(f"gwf must have a row for each sample and 3 columns, but has shape {gwf.shape}.")
    if rf is not None and not rf.size:
        # An array of structures has the field in every entry, and leaves it empty where it is not set.
        rf = None
    if rf is not None and rf.shape != gwf.shape[:1]:
        raise InputError(f"rf must have one value for each of gwf's {len(gwf)} samples, but has {rf.size}.")
    rf = np.ones(len(gwf)) if rf is None else rf.astype(float)
    if abs(rf).max() > 1 + 1e-9:
        raise InputError(f"rf must lie between −1 and 1, but reaches {abs(rf).max():g}.")
    if (duration := step * (len(gwf) - 1)) > units.MAX_DURATION * (1 + 1e-9) and not reading.time_unit:
        raise InputError(
            f"The waveform lasts {duration / 1e3:g} s, and the limit is {units.MAX_DURATION / 1e3:g} s. "
            "If dt is in ms, pass --time-unit ms."
        )
    t = np.arange(len(gwf)) * step
    size = unit_size("gradient", "", reading.gradient_unit, path) or reading.gmax or 1e3
    signed = np.flatnonzero(rf)
    centers = [t[signed[flip : flip + 2]].mean() for flip in np.flatnonzero(np.diff(rf[signed] > 0))]
    timeline = Timeline.refocused_at(*centers) if centers else None
    # The physical gradient is what runs straight from sample to sample, even across a pulse.
    physical = 0 < len(centers) <= _MOST_PULSES and rf.all()
    g = (gwf.T * (size * (abs(rf) * np.sign(rf[0]) if physical else rf))).T
    g += 0.0
    waveform = Waveform(t, g, timeline=timeline)
    return flipped(waveform, timeline_of(waveform).flips) if physical else waveform


def _with_storage(waveform: Waveform, storage: np.ndarray) -> Waveform:
    """With a storage and a recall in place of the 180° pulse that each period's change of sign suggests."""
    if storage.size % 2 or not (
        0 <= storage.min(initial=0) <= storage.max(initial=0) <= waveform.t[-1] / 1e3
    ):
        raise InputError("storage must have a start and an end for each period, in s from the first sample.")
    periods = (1e3 * storage.reshape(-1, 2)).round(9).tolist()
    flips = waveform.timeline.flips if waveform.timeline else ()
    events = [RfEvent("refocusing", at) for at in flips if not any(one <= at <= two for one, two in periods)]
    events += [each for one, two in periods for each in (RfEvent("storage", one), RfEvent("recall", two))]
    return replace(waveform, timeline=Timeline(tuple(sorted(events, key=lambda each: each.center))))


def _check_amplitude(peak: float, reading: Reading) -> list[str]:
    """Refuse what cannot be T/m, unless a flag says what it is. Returns the options left idle."""
    if reading.gradient_unit:
        return ["gmax"]
    if reading.gmax and not LIKE_A_SHAPE < peak <= 1.001:
        raise InputError(f"gwf reaches {peak:g}, so it is not scaled to ±1, and --gmax has no effect on it.")
    if abs(peak - 1) < 1e-3 and not reading.gmax:
        raise InputError("gwf is scaled to ±1. Pass --gmax, or --gradient-unit T/m if 1 T/m is meant.")
    if 1e3 * peak > _STRONGEST:
        raise InputError(
            f"gwf reaches {peak:g}, which looks like mT/m, but the format is in T/m. "
            "Pass --gradient-unit mT/m, or --gradient-unit T/m if it is meant."
        )
    return []


def _contents(holder: dict[str, Variable], path: Path, reading: Reading) -> Contents:
    gradients = _gradients(holder, path)
    if not 0 < (count := len(gradients)) <= MAX_VOLUMES:
        raise InputError(f"gwf must hold from 1 to {MAX_VOLUMES:,} waveforms, but has {count:,}.")
    idle = _check_amplitude(
        max(abs(float(end(initial=0))) for one in gradients for end in (one.min, one.max)), reading
    )
    signs = _for_each(holder, "rf", count, 1) if "rf" in holder else [None] * count
    if not isinstance(holder["dt"], np.ndarray) or holder["dt"].size:
        idle.append("raster")
        dts = _for_each(holder, "dt", count, 0)
        if any(gwf.any() and (dt.ndim or dt <= 0) for gwf, dt in zip(gradients, dts, strict=True)):
            raise InputError("dt must be one positive number, the time step in s.")
        steps = [float(dt.sum()) * (unit_size("time", "", reading.time_unit, path) or 1e3) for dt in dts]
    elif reading.raster:
        idle.append("time_unit")
        steps = [reading.raster] * count
    else:
        raise NoTimesError("It has no dt (the time step in s). Pass --raster, the time between its samples.")
    waveforms = [
        _waveform(gwf, rf, step, reading, path) if gwf.any() else Waveform([0, 1], [0, 0])  # type: ignore[arg-type]
        for gwf, rf, step in zip(gradients, signs, steps, strict=True)
    ]
    if count == 1 and "storage" in holder and "format_version" in holder:
        waveforms = [_with_storage(waveforms[0], _numbers(holder["storage"], "storage"))]
    if (
        count > 1
        and isinstance(b := holder.get("b"), np.ndarray)
        and b.size == count
        and not reading.physical
    ):
        own = np.array([b_value(one) for one in waveforms])
        # It may be in s/m², s/mm² or ms/µm².
        if not any(
            np.allclose(own * size, b.ravel(), atol=0.05 * size * own.max()) for size in (1e9, 1e3, 1)
        ):
            warn(f"{path}: b differs from that of gwf, which is used (up to {own.max():.4g} ms/µm²).")
    return Contents(waveforms[0] if count == 1 else [(one, 1) for one in waveforms], idle=idle)


def _read(file: OpenedFile, reading: Reading) -> Contents:
    is_guess = False
    try:
        holder, is_guess = _holder(file)
        return _contents(holder, file.path, reading)
    except InputError as error:
        # In a folder, a lone array that does not read as a gradient is passed over like any other data.
        kind = NotAWaveformError if is_guess else type(error)
        raise kind(f"{file.path}: {error}") from None


def mat_bytes(variables: Mapping[str, object]) -> bytes:
    """A MATLAB file of these variables."""
    from scipy.io import savemat

    stream = io.BytesIO()
    savemat(
        stream, {**variables, "format_version": float(FORMAT_VERSION)}, do_compression=True, oned_as="column"
    )
    # SciPy's header text holds the time, and the same export should give the same bytes.
    return b"MATLAB 5.0 MAT-file, written by wavedesign".ljust(116) + stream.getvalue()[116:]


def _on_raster(name: str, encoding: Encoding, mixing: np.ndarray, raster: float) -> bytes:
    """One waveform on the raster, which is fine enough for md-dmri's rectangle rule too."""
    waveform, count = encoding.waveform, resampling.steps_in(encoding.duration, raster)
    g = resampling.averages(waveform, -raster, raster, count + 2)
    t = (np.arange(count + 2) - 0.5) * raster
    knots = waveform.t / raster
    if (
        np.abs(knots - knots.round()).max() < 1e-6
        and np.diff(knots).min() > 0.5
        and not waveform.g[[0, -1]].any()
    ):
        t = np.arange(count + 1) * raster
        g = resampling.sampled(waveform, t)
        g[abs(g) < 1e-9 * abs(g).max()] = 0
    resampling.check_drift(Waveform(t, g), waveform, name, "Pass a finer --raster.")
    flips = timeline_of(waveform).flips if waveform.timeline or np.ptp(encoding.pause) else ()
    rf = (-1.0) ** np.searchsorted(flips, t)
    variables = {"gwf": on_axes(g, mixing) * rf[:, None] / 1e3 + 0.0, "rf": rf, "dt": raster / 1e3}
    if periods := timeline_of(waveform).storage:
        for start, end in periods:
            rf[(start + 1e-9 < t) & (t < end + 1e-9) & ~g.reshape(t.size, -1).any(axis=1)] = 0
        variables["storage"] = (np.array(periods) - t[0]) / 1e3
    return mat_bytes(variables | ({"te": te / 1e3} if (te := designed_te(waveform)) else {}))


def _write(job: ExportJob) -> Files:
    files = {}
    for name, encoding in job.scan.encodings.items():
        data = _on_raster(
            name, encoding, encoding.mixing(job.scan.highest_b(name), job.direction), job.raster
        )
        files[(len(job.scan.encodings) == 1 and job.named.get("mat")) or f"{job.stem_of(name)}.mat"] = data
    return files


FORMAT = Format(
    "a MATLAB waveform",
    (".mat",),
    recognizes=lambda file: file.start.startswith("MATLAB "),
    read=_read,
    options=("hold", "physical", "time_unit", "gradient_unit", "raster", "gmax"),
    write=_write,
)
