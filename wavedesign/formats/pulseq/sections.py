"""The sections of a Pulseq file of version 1.2 to 1.5, as tables of checked numbers."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from wavedesign.core import units
from wavedesign.errors import InputError

_MOST_SHAPE_SAMPLES = 25 * units.MAX_SAMPLES
_HEADING = re.compile(
    r"^[ \t]*+(?:\[(\w+)\]|extension[ \t]+(\S+)[ \t]+(\d{1,9}))[ \t]*+(?:#.*)?$", re.MULTILINE
)
_SHAPE = re.compile(r"shape_id[ \t]+(\d{1,9})\s+num_samples[ \t]+(\d{1,30})\b")
_COLUMNS = {
    "BLOCKS": {2: "duration rf x y z adc", 3: "duration rf x y z adc extension"},
    "RF": {
        2: "amplitude magnitude phases delay frequency phase",
        4: "amplitude magnitude phases times delay frequency phase",
        5: "amplitude magnitude phases times center delay ppm phase_ppm frequency phase use",
    },
    "GRADIENTS": {
        2: "amplitude shape delay",
        4: "amplitude shape times delay",
        5: "amplitude first last shape times delay",
    },
    "TRAP": {2: "amplitude rise flat fall delay"},
    "ADC": {
        2: "count dwell delay frequency phase",
        5: "count dwell delay ppm phase_ppm frequency phase phases",
    },
    "DELAYS": {2: "delay"},
    "EXTENSIONS": {2: "type row next"},
    "extension ROTATIONS": {2: "w x y z"},
}
"""Each table's columns after the number of the row, by the minor version that brought them."""

_NEVER_NEGATIVE = {"duration", "delay", "rise", "flat", "fall", "count", "dwell"}


def damaged(reason: str) -> InputError:
    """The error for a file that breaks the format's rules."""
    return InputError(f"The file is damaged or cut short: {reason}.")


class NumberedRows(NamedTuple):
    """A section's rows. A column that the file's version lacks reads as zeros."""

    name: str
    numbers: np.ndarray
    columns: dict[str, np.ndarray]

    def column(self, name: str) -> np.ndarray:
        return self.columns[name] if name in self.columns else np.zeros(len(self.numbers))

    def row(self, index: int) -> dict[str, float]:
        return {name: float(values[index]) for name, values in self.columns.items()}


def positions(wanted: np.ndarray, numbers: np.ndarray, what: str) -> np.ndarray:
    """Where each wanted number is among `numbers`, counted from 1. The number 0 means none, and stays 0."""
    known = np.append(0, numbers)
    order = known.argsort(kind="stable")
    found = order[np.searchsorted(known[order], wanted).clip(max=numbers.size)]
    if (missing := wanted[known[found] != wanted]).size:
        raise damaged(f"it uses {what} {missing[0]:g}, but does not define it")
    return found


class Sections:
    """A file's version, definitions, tables and shapes.

    Attributes:
        minor: The version's second number.
        extensions: The number that the file gives to each extension, by name.
    """

    def __init__(self, content: str) -> None:
        headings = list(_HEADING.finditer(content))
        ends = [heading.start() for heading in headings[1:]] + [len(content)]
        self._content, self._spans, self.extensions = content, dict[str, tuple[int, int]](), dict[str, int]()
        for heading, end in zip(headings, ends, strict=False):
            name = heading[1] or f"extension {heading[2]}"
            if name in self._spans:
                raise damaged(f"it has two sections {name[:40]}")
            self._spans[name] = heading.end(), end
            self.extensions |= {heading[2]: int(heading[3])} if heading[2] else {}
        if "BLOCKS" not in self._spans:
            raise InputError("It is not a Pulseq file, or is cut short: it has no [BLOCKS] section.")
        self.minor = self._minor_version()
        self.definitions = {words[0]: words[1:] for words in self.words("DEFINITIONS")}
        self._shapes = self._index_shapes()

    def _body(self, name: str) -> str:
        return re.sub("#.*", "", self._content[slice(*self._spans.get(name, (0, 0)))])

    def words(self, name: str) -> list[list[str]]:
        """The words of each of a section's lines."""
        return [words for line in self._body(name).split("\n") if (words := line.split())]

    def _minor_version(self) -> int:
        stated = {words[0]: words[1] for words in self.words("VERSION") if words[1:]}
        version = f"{stated.get('major')}.{stated.get('minor')}"
        if version not in ("1.2", "1.3", "1.4", "1.5"):
            found = (
                f"is of version {version[:20]}"
                if {"major", "minor"} <= stated.keys()
                else "states no version"
            )
            raise InputError(f"It {found}, and Pulseq 1.2 to 1.5 can be read.")
        return int(version[2])

    def raster(self, name: str, default: float) -> float:
        """One of the definitions' raster times, in s."""
        try:
            value = float(self.definitions.get(name, [default])[0])
        except (ValueError, IndexError):
            value = 0.0
        if not 1e-9 <= value <= 1e-2:
            raise damaged(f"its {name} is not a time from 1 ns to 10 ms")
        return value

    def table(self, name: str) -> NumberedRows:
        """One of the sections of numbers. It is empty if the file has none."""
        names = _COLUMNS[name][max(minor for minor in _COLUMNS[name] if minor <= self.minor)].split()
        body = self._body(name)
        if name == "RF":
            body = _without_shims(body, numbers=1 + len(set(names) - {"use"}))
        if "use" in names:
            body = re.sub(r"(?m)(?<=\s)([a-z])[a-z]*[ \t]*$", lambda use: str(ord(use[1])), body)
        # Some writers of version 1.3 leave out the blocks' last column.
        widths = {len(names) + 1} | ({7} if (name, self.minor) == ("BLOCKS", 3) else set())
        lines = body.split("\n")
        values = _numbers(lines, widths) if body.strip() else np.zeros((0, len(names) + 1))
        if values is None:
            index = _first_bad(lines, widths)
            number = self._content.count("\n", 0, self._spans[name][0]) + 1 + index
            raise damaged(
                f"line {number} must hold {len(names) + 1} numbers, as a row of {name} in 1.{self.minor}"
            )
        columns = dict(zip(names, values.T[1:], strict=False))
        if negative := [key for key in _NEVER_NEGATIVE & columns.keys() if (columns[key] < 0).any()]:
            raise damaged(f"a {min(negative)} in {name} is negative")
        return NumberedRows(name, values[:, 0], columns)

    def _index_shapes(self) -> dict[int, tuple[int, int, int]]:
        """Each shape's size and place. Nothing is expanded yet: a few bytes can stand for any size."""
        start, end = self._spans.get("SHAPES", (0, 0))
        heads = list(_SHAPE.finditer(self._content, start, end))
        sizes = [int(head[2]) for head in heads]
        if max(sizes, default=0) > units.MAX_SAMPLES or sum(sizes) > _MOST_SHAPE_SAMPLES:
            raise InputError(
                f"Its shapes expand past the limit of {units.MAX_SAMPLES:,} samples each, or "
                f"{_MOST_SHAPE_SAMPLES:,} in all."
            )
        ends = [head.start() for head in heads[1:]] + [end]
        return {int(head[1]): (int(head[2]), head.end(), end) for head, end in zip(heads, ends, strict=False)}

    def shape(self, number: float) -> np.ndarray:
        """A shape's samples."""
        if number not in self._shapes:
            raise damaged(f"it uses shape {number:g}, but does not define it")
        size, start, end = self._shapes[int(number)]
        lines = re.sub("#.*", "", self._content[start:end]).split()
        stored = _numbers(lines, {1}) if lines else None
        if stored is not None and size:
            # Before 1.4 every shape is compressed, even if that makes it no shorter.
            if stored.size == size and self.minor >= 4:
                return stored[:, 0]
            if (samples := _expanded(stored[:, 0], size)) is not None:
                return samples
            if stored.size == size:
                return stored[:, 0]
        raise damaged(f"shape {number:g} does not hold its {size} samples")


def _without_shims(body: str, numbers: int) -> str:
    """The RF table without the two shapes that PyPulseq's fork for RF shims adds after a row's `numbers`."""
    usual, shims, use = rf"(?:[ \t]*+\S++){{{numbers}}}", r"(?:[ \t]++\d++){2}", r"(?:[ \t]++[a-z]++)?"
    return re.sub(rf"(?m)^({usual}){shims}({use})[ \t]*$", r"\1\2", body)


def _numbers(lines: list[str], widths: Collection[int]) -> np.ndarray | None:
    try:
        values = np.loadtxt(lines, ndmin=2, comments=None)
    except ValueError:
        return None
    return values if values.shape[1] in widths and (abs(values) < 1e12).all() else None


def _first_bad(lines: list[str], widths: Collection[int]) -> int:
    """The first line that spoils a table, by bisection."""
    good, bad = 0, len(lines)
    while bad - good > 1:
        middle = (good + bad) // 2
        if any(map(str.strip, lines[:middle])) and _numbers(lines[:middle], widths) is None:
            bad = middle
        else:
            good = middle
    return good


def _expanded(stored: np.ndarray, size: int) -> np.ndarray | None:
    """A compressed shape holds differences. After two that are equal comes the count of further ones."""
    counts, resume = np.ones(stored.size), 0
    for index in np.flatnonzero(stored[:-2] == stored[1:-1]).tolist():
        if index >= resume:
            counts[index : index + 3], resume = (stored[index + 2] + 2, 0, 0), index + 3
    if counts.sum() != size or (counts < 0).any() or (counts % 1).any():
        return None
    return np.repeat(stored, counts.astype(int)).cumsum()
