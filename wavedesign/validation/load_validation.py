"""`load_validation`: the results of a sweep, from the files that it wrote."""

import csv
import io
import json
import math
import os
import re
from dataclasses import replace
from itertools import groupby, product, takewhile
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from wavedesign._runtime.text_files import check_version, read_bytes
from wavedesign.core import Measurement, PathLike, Protocol, Scanner, Signals, Timeline, Waveform
from wavedesign.core.units import Stated
from wavedesign.errors import InputError, warn
from wavedesign.validation.criteria import grid_names
from wavedesign.validation.statistics import columns_for
from wavedesign.validation.validation import FORMAT, VERSION, Validation, case_labels

_SIGNALS = ("b", "gamma", "vomega", "signal", "stderr")
_SETTINGS = ("engine", "s0", "draws", "fit_tissue")


def _protocol(stored: dict[str, Any]) -> Protocol:
    record = stored["scanner"] or {}
    limits = {name: Stated(record[name]) for name in record.keys() & {"gmax", "slew", "raster"}}
    scanner = Scanner(**record | limits) if record else None
    waveforms = {}
    for name, one in stored["waveforms"].items():
        t, g, timeline = (
            json.loads(one["t"]),
            json.loads(one["g"]),
            one["timeline"] and Timeline(*one["timeline"]),
        )
        waveforms[name] = Waveform(t, g, request=one["request"], timeline=timeline).checked()
    measurements = tuple(Measurement(name, Stated(b), *counts) for name, b, *counts in stored["measurements"])
    return Protocol(
        waveforms,
        measurements,
        scanner,
        stored["request"],
        tuple(stored["notes"]),
        order=stored.get("order", 1),
        interleave=stored.get("interleave", False),
    )


def _results(record: dict[str, Any]) -> Validation:
    settings, verdict = record["settings"], record["verdict"]
    varied = grid_names(settings)
    columns = columns_for(varied)
    rows: list[dict[str, Any]] = [
        {key: math.nan if row[key] is None else row[key] for key in (*row, *columns)}
        for row in record["results"]
    ]
    names, models = list(dict.fromkeys(row["protocol"] for row in rows)), settings["model"].split(",")
    points = list(product(names, models, *(settings[name] for name in varied)))
    listed = [
        (row["protocol"], row["model"] if models[1:] else models[0], *map(row.get, varied)) for row in rows
    ]
    if not points or listed != points:
        raise ValueError("its results do not fill its grid")
    needed = [settings[key] for key in (*_SETTINGS, *(f"{name}_tolerance" for name in varied))]
    numbers = [row[key] for row in rows for key in columns[1:]] + needed[2:]
    if not all(isinstance(each, int | float) for each in numbers) or not all(
        map(verdict.get, case_labels(names, models))
    ):
        raise ValueError("a number or a verdict is missing")
    stored = {name: record.get("protocols", {}).get(name) for name in names}
    return Validation(
        rows, verdict, [], {name: each and _protocol(each) for name, each in stored.items()}, settings
    )


def _signals(text: str, found: Validation) -> list[Signals]:
    rows = csv.DictReader(io.StringIO(text, newline=""))
    tables = [list(table) for _, table in groupby(rows, itemgetter(*found._point_keys))]
    sizes = {(table[0]["protocol"], len(table)) for table in tables}
    if len(tables) != len(found.results) or len(sizes) != len(found.protocols) or not text.endswith("\n"):
        raise ValueError("it does not hold the signals of every point")
    shared = dict(takewhile(lambda item: item[0] != "model", found.settings.items()))
    signals = []
    for point, table in zip(found.results, tables, strict=True):
        # The writer puts an apostrophe before a name that a spreadsheet would run.
        names = tuple(re.sub(r"^'(?=\s*[=+@-])", "", row["waveform"]) for row in table)
        b, gamma, vomega, signal, stderr = np.array(
            [[row[key] for key in _SIGNALS] for row in table], float
        ).T
        series = tuple(row["series"] for row in table) if table[0].get("series") else None
        settings = shared | {key: point[key] for key in (*grid_names(found.settings), "k_realized")}
        signals.append(
            Signals(
                names, b, gamma, vomega, signal, stderr, found.protocols[point["protocol"]], settings, series
            )
        )
    return signals


def load_validation(path: PathLike) -> Validation:
    """Read the results that `validate` or `Validation.save` wrote.

    Args:
        path: Their folder, or its ``validation.json``. The signals come from the ``signals.csv`` beside it.

    Examples:
        >>> import wavedesign as wd
        >>> protocol = wd.preset("paper-sde")
        >>> stored = wd.validate(protocol, diameter=5, k=5, engine="bloch-torrey", output="report")
        >>> len(wd.load_validation("report").results)
        1
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a folder or a file, but got {type(path).__name__}.")
    file = Path(path) / "validation.json" if os.path.isdir(path) else Path(path)  # noqa: PTH112
    try:
        record = json.loads(read_bytes(file))
        if record.get("format", FORMAT) != FORMAT or "results" not in record:
            raise InputError(f"{file} does not hold the results of validate.")
        check_version(record.get("version", 1), VERSION, file)
        found, file = _results(record), file.with_name("signals.csv")
        if not file.exists():
            warn(f"{file} is missing, so the results come without their signals.")
            return found
        return replace(found, signals=_signals(read_bytes(file).decode(), found))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, csv.Error) as error:
        if str(file) in str(error):
            raise
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{file} is damaged: {cause}.") from error
