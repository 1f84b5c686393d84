"""The rows of a table of requests: their keywords, and names that are safe as file names."""

import difflib
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Generic, TypeAlias, TypeVar

from wavedesign.core import PathLike, units
from wavedesign.errors import InputError, warn
from wavedesign.formats.text.table import read_table
from wavedesign.optimizer.limits import HARDWARE, Limits, overridden, unpacked, with_scanner
from wavedesign.sequences.imaging import IMAGING_NAMES

Request = TypeVar("Request")
Rows: TypeAlias = PathLike | Iterable[Mapping[str, Any]]

LIMIT_COLUMNS = (
    *HARDWARE,
    *(each.name for each in fields(Limits) if each.name not in ("constraints", "imaging", "sites")),
    *IMAGING_NAMES,
)

_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Row(Generic[Request]):
    """A parsed row, with its name as it was given, and a file name's stem that no other row has."""

    name: str
    stem: str
    request: Request


def _stem(name: str, fallback: str, taken: set[str]) -> str:
    """A name with no folder in it, which every system accepts, in any letter case."""
    stem = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", name).removesuffix(".txt"))
    stem = re.sub(r"\.{2,}", ".", stem).encode()[:120].decode(errors="ignore").strip("._+-") or fallback
    stem = f"_{stem}" if _DEVICES.match(stem) else stem
    unique, number = stem, len(taken)
    while unique.casefold() in taken:
        unique, number = f"{stem}_{number}", number + 1
    taken.add(unique.casefold())
    return unique


def _cells(table: Rows, columns: Collection[str], lists: Collection[str]) -> list[tuple[str, dict[str, Any]]]:
    """Each row's values, after the words that tell a user where it is."""
    if not isinstance(table, str | os.PathLike):
        rows = list(table) if isinstance(table, Iterable) else []
        if not rows or len(rows) > units.MAX_TARGETS or not all(isinstance(row, Mapping) for row in rows):
            raise InputError(
                f"Give a table's path, or from 1 to {units.MAX_TARGETS:,} dictionaries of settings."
            )
        return [(f"Row {number}", dict(row)) for number, row in enumerate(rows, 1)]
    read = read_table(table, columns, most_rows=units.MAX_TARGETS, lists=lists)
    for title in read.unknown[:20]:
        close = difflib.get_close_matches(title.lower(), columns, n=1, cutoff=0.7)
        warn(f"{table}: the column '{title}' is ignored." + (f" Did you mean {close[0]}?" if close else ""))
    for row in read.rows:
        for name in {"scanner", "pns_model"} & row.keys():
            beside = os.path.join(Path(table).parent, row[name])  # noqa: PTH118
            row[name] = beside if os.path.isfile(beside) else row[name]  # noqa: PTH113
    return [(f"{table}, line {line}", dict(row)) for line, row in zip(read.lines, read.rows, strict=True)]


def parse_rows(
    table: Rows,
    columns: Sequence[str],
    defaults: Mapping[str, Any],
    parse: Callable[[dict[str, Any]], Request],
    kind: str,
    reserved: Iterable[str] = (),
    lists: Collection[str] = (),
) -> list[Row[Request]]:
    """Check every row before any work starts.

    Args:
        table: A file, or one dictionary for each row.
        columns: The names that a file's columns may have, beside ``name`` and the limits.
        defaults: What holds where a row is silent.
        parse: Makes a request from keywords.
        kind: What a row without a name is called, before its number.
        reserved: Stems that no row may have.
        lists: The columns that take several values.
    """
    rows, taken = [], set(reserved)
    for number, (where, values) in enumerate(
        _cells(table, ("name", *columns, *LIMIT_COLUMNS), (*lists, "eddy_null", "acoustic_bands")), 1
    ):
        values = {name: value for name, value in values.items() if value is not None}
        name = str(values.pop("name", f"{kind}{number}"))
        try:
            request = parse(with_scanner(overridden(unpacked(defaults), unpacked(values))))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        rows.append(Row(name, _stem(name, f"{kind}{number}", taken), request))
    return rows
