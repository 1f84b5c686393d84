"""Tables of signals: plain CSV with the columns waveform, b, gamma, vomega, signal and stderr."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from wavedesign._runtime import files
from wavedesign.core import PathLike, Protocol, Signals, Timeline, Waveform, units
from wavedesign.core.signals import echo_label
from wavedesign.errors import InputError, warn
from wavedesign.formats.gather import gather
from wavedesign.formats.grouping import STATED_TE
from wavedesign.formats.load import load_protocol
from wavedesign.formats.pulse_timings import PULSE_COLUMNS, pulse_protocol
from wavedesign.formats.text import cells
from wavedesign.formats.text.table import Table, read_table
from wavedesign.metrics.encoding import weightings

UNWEIGHTED = 0.05
"""Up to this b, in ms/µm², a measurement may be what a scanner calls b = 0."""

_COLUMNS = ("waveform", "b", "gamma", "vomega", "tau", "signal", "stderr", "b_delta", "volumes")
_SERIES_COLUMNS = ("series", "te", "mixing")
_MOST_ROWS = 100_000
_SHAPE_STEP = 0.05
"""Values of b_delta that round to the same multiple of this are one shape."""
_SAME_WAVEFORM = 0.02
"""How far a table's Γ and Vω may be from the waveform's. Rounding and the rectangle rule stay within it."""


def write_signals(signals: Signals, path: PathLike) -> None:
    """Write a header and a row for each measurement, atomically and in full precision."""
    files.write_text(path, files.csv_text(signals.rows()))


def load_signals(
    path: PathLike, protocol: Protocol | PathLike | None = None, *, look_beside: bool = False
) -> Signals:
    """Read a table of signals, however it was saved.

    Args:
        path: A table with the columns ``b`` and ``signal``, and either ``gamma`` and ``vomega`` (or
            ``tau``), or ``waveform``, or the pulses' ``small_delta``, ``big_delta`` and ``periods``, or
            only ``b_delta``. ``volumes`` is how many acquisitions a row is the mean of.
            Rows that differ in ``series``, ``te`` or ``mixing`` differ in S₀. Other columns are ignored.
        protocol: The protocol or the folder that holds the waveforms named in the table.
        look_beside: Without `protocol`, use the waveform files in the table's folder, if all are there.

    Examples:
        >>> import wavedesign as wd
        >>> protocol = wd.preset("paper-sde")
        >>> signals = wd.simulate(protocol, wd.Lattice(diameter=5, k=5), engine="bloch-torrey")
        >>> signals.save("signals.csv")
        >>> wd.load_signals("signals.csv", protocol).b.size
        24
    """
    return read_measurements(path, protocol, look_beside, "signal")[0]


def read_measurements(
    path: PathLike,
    protocol: Protocol | PathLike | None,
    look_beside: bool,
    *needed: str,
    more: Sequence[str] = (),
) -> tuple[Signals, Table]:
    """A table as `Signals` and as text, with the columns `more` too. It must have b and `needed`."""
    table = read_table(path, (*_COLUMNS, *PULSE_COLUMNS, *_SERIES_COLUMNS, *more), most_rows=_MOST_ROWS)
    for name in ("b", *needed):
        if name not in table.columns:
            found = ", ".join([*table.columns, *table.unknown][:20])
            raise InputError(f"{path} has no column '{name}'. Its columns are {found}.")
    places = [f"{path}, line {line}" for line in table.lines]
    rows = [_read_row(row, where, needed) for row, where in zip(table.rows, places, strict=True)]
    columns = {name: np.array([row.get(name, np.nan) for row in rows]) for name in _COLUMNS[1:]}
    weighted = columns["b"] > 0
    names = tuple(row.get("waveform", "") for row in table.rows)
    signals = Signals(
        names,
        columns["b"],
        columns["gamma"],
        np.where(np.isnan(columns["vomega"]), 1e6 / columns["tau"] ** 2, columns["vomega"]),
        columns["signal"],
        None if np.isnan(columns["stderr"]).any() else columns["stderr"],
        series=_series(table, rows),
        counts=None if np.isnan(columns["volumes"]).all() else np.nan_to_num(columns["volumes"], nan=1),
        b_delta=_shapes(columns["b_delta"], weighted, places),
    )
    unknown = weighted & np.isnan(signals.gamma + signals.vomega)
    # A table that states Γ and Vω keeps them, unless the model needs more.
    if protocol is None and "small_delta" in table.columns and (look_beside or unknown.any()):
        names, protocol = pulse_protocol(table.rows, columns["b"], places)
        unstated = np.full(len(names), np.nan)
        signals = replace(signals, waveform=names, gamma=unstated, vomega=unstated)
        signals = with_protocol(signals, protocol, places)
        stated = signals.series or "te" in table.columns
        return (signals if stated else replace(signals, series=own_series(names, ~weighted))), table
    if protocol is None and (look_beside or unknown.any()):
        protocol = _waveforms_beside(path, [name for name, used in zip(names, weighted, strict=True) if used])
    if protocol is not None:
        return with_protocol(signals, protocol, places), table
    if signals.b_delta is not None and unknown.any() and unknown[weighted].all():
        return replace(signals, waveform=_shape_names(names, signals.b_delta)), table
    if unknown.any():
        raise InputError(
            f"{places[unknown.argmax()]}: the waveform's Γ and Vω are not known. Give the protocol that was "
            "measured, with --protocol FOLDER, or add the columns gamma and vomega, or "
            "small_delta and big_delta. For microscopic anisotropy alone, a column b_delta is enough."
        )
    gamma, vomega = np.nan_to_num(signals.gamma), np.nan_to_num(signals.vomega)
    labels = (name or f"Γ {g:.4g}, Vω {v:.4g}" for name, g, v in zip(names, gamma, vomega, strict=True))
    return replace(signals, waveform=tuple(labels), gamma=gamma, vomega=vomega), table


def _shapes(b_delta: np.ndarray, weighted: np.ndarray, places: Sequence[str]) -> np.ndarray | None:
    """The column b_delta, if every row with b above 0 has one. At b = 0 a missing one is the first row's."""
    if not weighted.any() or np.isnan(b_delta[weighted]).any():
        return None
    if (impossible := weighted & ((b_delta < -0.5 - _SHAPE_STEP) | (b_delta > 1 + _SHAPE_STEP))).any():
        raise InputError(
            f"{places[impossible.argmax()]}: b_delta must be from -0.5 (planar) to 1 (linear), but is "
            f"{b_delta[impossible][0]:g}."
        )
    return np.where(np.isnan(b_delta), b_delta[weighted][0], b_delta)


def _shape_names(names: Sequence[str], b_delta: np.ndarray) -> tuple[str, ...]:
    """Names that tell the shapes apart, for a table that says nothing else of its waveforms."""
    shapes = (f"bΔ = {round(each / _SHAPE_STEP) * _SHAPE_STEP + 0.0:.3g}" for each in b_delta)
    return tuple(
        f"{name}, {shape}" if name and not name.endswith(shape) else name or shape
        for name, shape in zip(names, shapes, strict=True)
    )


def own_series(names: Sequence[str], unweighted: np.ndarray) -> tuple[str, ...] | None:
    """A series for each waveform, if there are several and each was measured at b = 0 too."""
    covered = {name for name, zero in zip(names, unweighted, strict=True) if zero}
    return tuple(names) if covered == set(names) and len(covered) > 1 else None


def _series(table: Table, rows: Sequence[Mapping[str, float]]) -> tuple[str, ...] | None:
    """Each row's series, TE and mixing time as a label, if the table names a series or those differ."""
    labels = []
    for texts, row in zip(table.rows, rows, strict=True):
        te, mixing = (np.nan_to_num(row.get(name, 0.0)) for name in ("te", "mixing"))
        parts = [texts.get("series"), (te or mixing or "series" not in texts) and echo_label(te, mixing)]
        labels.append(", ".join(part for part in parts if part))
    return tuple(labels) if "series" in table.columns or len(set(labels)) > 1 else None


def _read_row(row: Mapping[str, str], where: str, needed: Sequence[str]) -> dict[str, float]:
    try:
        for name in ("b", *needed):
            if name not in row:
                raise InputError(f"{name} is empty. Fill it in, or delete the row.")
        values = {"b": units.parse("b", row["b"], zero=True)}
        if values["b"] <= UNWEIGHTED and _describes_no_encoding(row):
            # Scanners write 5 s/mm² or so for a volume that has no encoding.
            values["b"] = 0.0
        if "signal" in needed:
            # Noise can take a weak signal below zero, where the phase was corrected or the signal simulated.
            sign = -1 if row["signal"].startswith("-") else 1
            values["signal"] = sign * units.parse("signal", row["signal"].removeprefix("-"))
        # Only their differences count, so any unit will do.
        values |= {name: _lenient("time", row[name]) for name in row.keys() & {"te", "mixing"}}
        if "stderr" in row:
            values["stderr"] = _lenient("signal", row["stderr"])
        if "volumes" in row:
            values["volumes"] = units.parse_count("volumes", row["volumes"])
        for name in row.keys() & {"gamma", "vomega", "tau"}:
            # At b = 0 the weightings mean nothing, so people write anything there. NaN is an unknown one.
            is_stated = values["b"] > 0 and not ("b_delta" in row and units.is_word(row[name], "nan"))
            values[name] = (units.parse if is_stated else _lenient)(name, row[name])
        with suppress(InputError, KeyError):
            values["b_delta"] = units.parse_signed("b_delta", row["b_delta"])
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return values


def _describes_no_encoding(row: Mapping[str, str]) -> bool:
    """Whether a row's timings and weightings are zero or missing, and nothing else tells its waveform."""
    stated = [row[name] for name in ("small_delta", "big_delta", "gamma", "vomega", "tau") if name in row]
    if not stated:
        return not row.keys() & {"waveform", "b_delta"}
    if "b_delta" in row and all(units.is_word(cell, "nan") for cell in stated):
        return False
    return any(cell.strip("0.,") == "" or cell.lower() in ("nan", "n/a", "na", "-") for cell in stated)


def _lenient(name: str, cell: str) -> float:
    """A value that the fit does not use, so that an invalid one counts as missing."""
    try:
        return units.parse(name, cell)
    except InputError:
        return np.nan


def _waveforms_beside(path: PathLike, names: list[str]) -> Protocol | None:
    folder = Path(path).parent
    present = {entry.stem: entry for entry in folder.glob("*.txt")}
    if not names or not present.keys() >= set(names):
        return None
    warn(f"No protocol was given, so the waveforms are those in {folder}, beside the table.")
    sources = (
        [folder] if (folder / "protocol.json").is_file() else [present[name] for name in dict.fromkeys(names)]
    )
    return load_protocol(*sources)


def name_in(protocol: Protocol, name: str) -> str | None:
    """The protocol's waveform that a cell names: exactly, by its file, by its number, or but for case."""
    if name in protocol.waveforms:
        return name
    if not name and len(protocol.waveforms) == 1:
        return next(iter(protocol.waveforms))
    stem = name.replace("\\", "/").rpartition("/")[2].removesuffix(".txt")
    spellings = {cells.squashed(stem), "waveform" + cells.squashed(stem.removesuffix(".0"))}
    matches = [known for known in protocol.waveforms if name and cells.squashed(known) in spellings]
    return matches[0] if len(matches) == 1 else None


def echo_of(waveform: Waveform) -> tuple[float | None, float]:
    """Its TE, if that is known, and its mixing time. Both are in ms."""
    timeline, stated = waveform.timeline or Timeline(), waveform.request.get(STATED_TE)
    if timeline.te is not None or not isinstance(stated, int | float):
        return timeline.te, timeline.mixing
    # An encoding that outlasts its TE is stored for at least the difference.
    return stated, max(float(np.ptp(waveform.t)) - stated, 0.0)


def with_protocol(
    signals: Signals, protocol: Protocol | PathLike, places: list[str] | None = None
) -> Signals:
    """The signals with their waveforms, and the Γ and Vω of those. `places` names the rows in messages."""
    protocol = gather(protocol, "waveform1").protocol
    actual = {name: weightings(waveform.checked())[1:] for name, waveform in protocol.waveforms.items()}
    matched = {name: name_in(protocol, name) for name in set(signals.waveform)}
    names = []
    for row, written in enumerate(signals.waveform):
        where = places[row] if places else f"Measurement {row + 1}"
        stated = np.array([signals.gamma[row], signals.vomega[row]])
        name = matched[written]
        if name is None and not written:
            alike = [known for known in actual if abs(stated / actual[known] - 1).max() <= _SAME_WAVEFORM]
            name = alike[0] if len(alike) == 1 else None
        if name is None and signals.b[row] > 0:
            problem = f"the protocol has no waveform '{written}'" if written else "no waveform is named"
            raise InputError(f"{where}: {problem}. The column waveform must hold one of {', '.join(actual)}.")
        name = name or next(iter(actual))
        if signals.b[row] > 0 and (abs(stated / actual[name] - 1) > _SAME_WAVEFORM).any():
            raise InputError(
                f"{where}: the table has Γ = {stated[0]:.4g} ms and Vω = {stated[1]:.4g} s⁻² for '{name}', "
                f"but it has {actual[name][0]:.4g} and {actual[name][1]:.4g}. Is it another protocol?"
            )
        names.append(name)
    gamma, vomega = np.array([actual[name] for name in names]).T
    echoes = {name: echo_label(*echo_of(protocol.waveforms[name])) for name in set(names)}
    series = tuple(echoes[name] for name in names) if len(set(echoes.values())) > 1 else None
    return replace(
        signals,
        waveform=tuple(names),
        gamma=gamma,
        vomega=vomega,
        protocol=protocol,
        series=signals.series or series,
    )
