"""The schemes of Camino and MCDC, in s and T/m.

In ``GRADIENT_WAVEFORM``, each volume is a line of K, dt, and K held steps of x, y and z. MCDC gives that name
to another layout: the duration, K and the number of volumes, and then all samples, with lines between them.
In ``STEJSKALTANNER``, each volume is a line of x, y, z, the amplitude, Δ, δ and TE. AMICO and others
leave out the line that names the version.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wavedesign.core import Protocol, Timeline, Waveform, units
from wavedesign.errors import InputError, warn
from wavedesign.formats import resampling
from wavedesign.formats.format import Contents, ExportJob, Files, Format, OpenedFile
from wavedesign.formats.grouping import STATED_TE, names_in, protocol_of
from wavedesign.formats.reading_options import NotAWaveformError, Reading
from wavedesign.formats.text import cells
from wavedesign.metrics import encoding as metrics
from wavedesign.sequences.volumes import MAX_VOLUMES, on_axes

HEADER = re.compile(r'^[ \t"]*+VERSION[ \t]*+:[ \t,;"]*+(\w+).*', re.IGNORECASE | re.MULTILINE)
_WAVEFORMS = ("GRADIENT_WAVEFORM", "GENERAL_WAVEFORM", "WAVEFORM")
VERSIONS = (*_WAVEFORMS, "STEJSKALTANNER", "BVECTOR")
_PULSE_COLUMNS = 7
_MOST_TITLE_ROWS = 3
_ROWS_TO_RECOGNIZE = 200


def _steps(step: float, values: np.ndarray) -> Waveform:
    if len(values) == 1:
        step, values = step / 2, np.repeat(values, 2, axis=0)
    return resampling.held(step * np.arange(len(values)), values)


def _numbers(text: str) -> np.ndarray:
    text = text.replace('"', "").strip(" \t,;")
    # Commas separate only where nothing else does. Else they are decimal marks.
    commas_separate = "." in text or not re.search(r"[\s;]", text)
    text = text.replace(",", " " if commas_separate else ".").replace(";", " ")
    try:
        return np.fromstring(text, sep=" ")
    except ValueError:
        raise ValueError("it holds something other than numbers") from None


def _volume(text: str) -> Waveform | None:
    stated = re.match(r'[ \t"]*(\d+)', text)
    if stated and float(stated[1]) > units.MAX_SAMPLES:
        raise ValueError(f"it has more than the limit of {units.MAX_SAMPLES:,} samples")
    numbers = _numbers(text)
    if numbers.size < 2 or not np.isfinite(numbers).all() or numbers[0] % 1 or min(numbers[:2]) <= 0:
        raise ValueError("it must hold finite numbers, and start with the sample count and the step in s")
    if numbers.size - 2 != 3 * numbers[0]:
        raise ValueError(
            f"the sample count is {numbers[0]:.0f}, which takes {3 * numbers[0]:.0f} values after the "
            f"step, but {numbers.size - 2} follow"
        )
    if not numbers[2:].any():
        return None
    return resampling.trimmed(_steps(1e3 * numbers[1], 1e3 * numbers[2:].reshape(-1, 3))).checked()


def _pulses(text: str) -> Waveform | None:
    numbers = _numbers(text)
    if numbers.size != _PULSE_COLUMNS or not (abs(numbers) < 1e6).all():
        raise ValueError("it must hold seven numbers: x, y, z, the amplitude, Δ, δ and TE")
    direction, (amplitude, spacing, width, te) = numbers[:3], 1e3 * numbers[3:]
    if not (amplitude and width and (length := np.linalg.norm(direction))):
        return None
    if not 0 < width <= spacing or spacing + width > units.MAX_DURATION or abs(amplitude) > 1e5:
        raise ValueError(
            f"it must have 0 < δ ≤ Δ in s and an amplitude in T/m, and "
            f"last at most {units.MAX_DURATION / 1e3:g} s"
        )
    if abs(length - 1) > 0.01:
        raise ValueError(f"its direction must have the length 1, but has {length:.4g}")
    t = np.repeat([0, width, spacing, spacing + width], 2)
    g = np.outer([0, 1, 1, 0, 0, -1, -1, 0], amplitude * direction / length) + 0.0
    # Schemes for simulators have any number for TE. A real one leaves time for both pulses.
    record = {STATED_TE: round(float(te), 6)} if te >= 2 * width else {}
    return Waveform(
        t, g, timeline=Timeline.spin_echo(width, spacing - width, width), request=record
    ).checked()


def _mcdc(rows: list[str], path: Path) -> Contents:
    try:
        numbers = np.concatenate([_numbers(row) for row in rows])
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from None
    duration, samples, count = np.append(numbers[:3], [0, 0])[:3]
    if not np.isfinite(numbers).all() or count % 1 or count < 1 or numbers.size - 3 != 3 * samples * count:
        raise InputError(
            f"{path} starts as MCDC's schemes do, with {samples:g} samples for each of {count:g} volumes. "
            f"That takes {3 * samples * count:g} finite values, but {max(0, numbers.size - 3)} follow."
        )
    if not 0 < 1e3 * duration <= units.MAX_DURATION or count > MAX_VOLUMES:
        raise InputError(
            f"{path} must be in s and T/m, with at most {MAX_VOLUMES:,} volumes "
            f"of {units.MAX_DURATION / 1e3:g} s."
        )
    t = np.linspace(0, 1e3 * duration, int(samples))
    return Contents((Waveform(t, 1e3 * g), 1) for g in numbers[3:].reshape(int(count), -1, 3))


def _is_mcdc(content: str, start: int) -> bool:
    """Its second number is a count, where Camino has a step of less than a second."""
    rows = [line.text[:100] for line in islice(cells.lines(cells.ROW, content, start), 2)]
    words = " ".join(
        re.sub(r'[;"]|,(?=\s)' if re.search(r"[\s;]", row) else '[,"]', " ", row) for row in rows
    ).split()
    second = cells.number(words[1]) if words[1:] else None
    value = float((second and second.plain(".")) or 0)
    return value >= 2 and value.is_integer()


def _first_row_of_numbers(content: str) -> cells.Line | None:
    for line in islice(cells.lines(cells.ROW, content), _MOST_TITLE_ROWS + 1):
        if re.match(r'[ \t"]*+[-+]?[.,]?\d', line.text):
            return line
    return None


def _holds_pulses(start: str) -> bool:
    """Whether a file starts with rows of a unit vector, an amplitude, Δ, δ and TE."""
    if not (first := _first_row_of_numbers(start)):
        return False
    # The last row may be cut short.
    rows = [line.text for line in islice(cells.lines(cells.ROW, start, first.start), _ROWS_TO_RECOGNIZE)]
    try:
        table = np.array([_numbers(row) for row in rows[:-1] or rows])
        last = _numbers(rows[-1])
    except ValueError:
        return False
    if table.shape[1] != _PULSE_COLUMNS:
        return False
    if last.size == _PULSE_COLUMNS:
        table = np.vstack([table, last])
    weighted = table[table[:, :3].any(axis=1) & (table[:, 3] != 0)]
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(weighted[:, :3], axis=1)
    return bool(weighted.size and (abs(lengths - 1) <= 0.01).all() and (weighted[:, 4:6] > 0).all())


def _recognizes(file: OpenedFile) -> bool:
    header = HEADER.search(file.start)
    return header[1].upper() in VERSIONS if header else _holds_pulses(file.start)


def _layout(file: OpenedFile) -> tuple[Callable[[str], Waveform | None], int]:
    """The reader of a volume's line, and where those lines start."""
    content, path = file.text, file.path
    if header := HEADER.search(content, 0, len(file.start)):
        version = header[1].upper()
        if version not in (*_WAVEFORMS, "STEJSKALTANNER", "1"):
            raise NotAWaveformError(
                f"{path} is a Camino scheme of version {version[:40]}. Only GRADIENT_WAVEFORM and "
                "STEJSKALTANNER can be read."
            )
        return _volume if version in _WAVEFORMS else _pulses, header.end()
    if first := _first_row_of_numbers(content):
        with suppress(ValueError):
            numbers = _numbers(first.text)
            if numbers.size == _PULSE_COLUMNS:
                return _pulses, first.start
            if numbers.size and numbers.size == 2 + 3 * numbers[0]:
                return _volume, first.start
    raise InputError(
        f"{path} does not start with a line such as 'VERSION: GRADIENT_WAVEFORM', nor with the seven "
        "numbers of a pair of pulses: x, y, z, the amplitude, Δ, δ and TE."
    )


def _read(file: OpenedFile, _: Reading) -> Contents:
    (volume, start), content, path = _layout(file), file.text, file.path
    if volume is _volume and _is_mcdc(content, start):
        return _mcdc(cells.ROW.findall(content, start), path)
    numbers: dict[str, int] = {}
    counts: Counter[str] = Counter()
    for index, line in enumerate(cells.lines(cells.ROW, content, start)):
        if index == MAX_VOLUMES:
            raise InputError(f"{path} has more than the limit of {MAX_VOLUMES:,} volumes.")
        numbers.setdefault(line.text, line.number)
        counts[line.text] += 1
    if not counts:
        raise InputError(f"{path} has a header, but no volumes below it.")

    def volumes() -> Iterator[tuple[Waveform | None, int]]:
        for text, count in counts.items():
            try:
                yield volume(text), count
            except ValueError as error:
                raise InputError(f"{path}, line {numbers[text]}: {str(error)[:200].rstrip('.')}.") from None

    return Contents(protocol_of(volumes(), path), idle=["hold"] * (volume is _pulses))


class ListedVolume(NamedTuple):
    """A line of a scheme. At b = 0 it names a waveform only if it has that one's TE, or its timing too."""

    waveform: str | None
    b: float


def _unweighted_owner(text: str, protocol: Protocol) -> str | None:
    """The waveform whose Δ, δ and TE a line without gradient has, or else the first with its TE."""
    spacing, width, te = 1e3 * _numbers(text)[4:]
    at_te = [name for name, one in protocol.waveforms.items() if one.request.get(STATED_TE) == round(te, 6)]
    for name in at_te:
        if np.allclose(protocol.waveforms[name].t[[2, -1]], [width, spacing + width]):
            return name
    return at_te[0] if 0 < len(at_te) < len(protocol.waveforms) else None


def listed_volumes(path: Path, protocol: Protocol) -> list[ListedVolume]:
    """The volumes of the scheme that `protocol` was read from, in order. Empty for any other file."""
    file = OpenedFile(path)
    if not FORMAT.claims(file):
        return []
    volume, start = _layout(file)
    if volume is _volume and _is_mcdc(file.text, start):
        return []
    rows = cells.ROW.findall(file.text, start)
    listed = {}
    weighted = {text: waveform for text in dict.fromkeys(rows) if (waveform := volume(text))}
    for text, name in zip(weighted, names_in(protocol, weighted.values()), strict=True):
        listed[text] = ListedVolume(name, float(metrics.b(weighted[text])))
    for text in set(rows) - weighted.keys():
        listed[text] = ListedVolume(_unweighted_owner(text, protocol) if volume is _pulses else None, 0.0)
    return [listed[text] for text in rows]


def _write(job: ExportJob) -> Files:
    """A scheme of effective gradients. All its lines share one count and one step, as simulators need."""
    scan, raster = job.scan, job.raster
    duration = max(encoding.duration for encoding in scan.encodings.values())
    originals = {name: encoding.waveform for name, encoding in scan.encodings.items()}
    # A simulation's time grows with the steps, so they are as long as the weightings allow.
    for step in (raster * multiple for multiple in (10, 5, 2, 1)):
        count = resampling.steps_in(duration, step)
        means = {name: resampling.averages(waveform, 0, step, count) for name, waveform in originals.items()}
        copies = {name: _steps(step, values) for name, values in means.items()}
        if all(
            resampling.drift(copies[name], originals[name]) < resampling.TOLERANCE / 10 for name in copies
        ):
            break
    for name, copy in copies.items():
        resampling.check_drift(copy, originals[name], name, "Pass a finer --raster.")
    if scan.stimulated:
        warn(
            "A Camino scheme has no RF pulses. It holds the diffusion weighting of the stimulated echo "
            f"{scan.stimulated[0]}, with the mixing time as a gap, but not its relaxation."
        )
    line = f"{count} {step / 1e3:.12g}" + " %.8g" * (3 * count) + "\n"
    text = "VERSION: GRADIENT_WAVEFORM\n" + "".join(
        line % tuple(on_axes(means[volume.waveform] / 1e3, scan.mixing(volume)).ravel().tolist())
        for volume in scan.volumes
    )
    return {job.named.get("camino", f"{job.stem}.scheme"): text}


FORMAT = Format("a Camino scheme", (".scheme",), (".txt",), _recognizes, _read, ("hold",), _write)
