"""Tables and JSON on stdout; messages and progress on stderr."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from wavedesign._runtime.files import plain_json
from wavedesign.core.units import unit_of

if TYPE_CHECKING:
    from rich.table import Table

_NEARLY_FULL = 0.99


def print_json(result: Mapping[str, Any]) -> None:
    """Print the command's one JSON object."""
    print(json.dumps(plain_json(result), indent=2))


def printable(text: str) -> str:
    """Text without the control characters that a terminal would act on."""
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)


def tell(message: str) -> None:
    """Print a message on stderr."""
    print(printable(message), file=sys.stderr)


def tell_rows(rows: Sequence[Mapping[str, str]]) -> None:
    """Print rows of text on stderr, in columns under their keys."""
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        tell("  ".join(text.ljust(width) for text, width in zip(line, widths, strict=True)).rstrip())


def tell_written(*paths: object) -> None:
    """Name the files and folders that were written, of those that were asked for."""
    if written := [str(path) for path in paths if path]:
        tell(f"Wrote {' and '.join(written)}")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e9 else f"{value:.5g}"
    return "" if value is None else printable(str(value))


def _show(table: Table, title: str | None) -> None:
    from rich.console import Console

    if title:
        print(printable(title))
    # Squeezing a table into a narrow terminal would cut digits off.
    Console(markup=False, highlight=False, emoji=False, width=10_000).print(table)


def print_values(values: Mapping[str, Any], title: str | None = None) -> None:
    """Print one result as rows of name, value and unit."""
    from rich.table import Column, Table

    table = Table(Column(style="bold"), Column(justify="right"), Column(), box=None, show_header=False)
    for name, value in values.items():
        table.add_row(name, _cell(value), unit_of(name))
    _show(table, title)


def print_metrics(values: Mapping[str, Any], title: str | None = None) -> None:
    """`print_values` for the metrics of one waveform."""
    from wavedesign.metrics.tables import readable

    print_values(readable(values), title)


def print_rows(
    rows: Sequence[Mapping[str, Any]], title: str | None = None, unit_of: Callable[[str], str] = unit_of
) -> None:
    """Print a table whose columns are the rows' keys, with their units."""
    from rich import box
    from rich.table import Table

    names = list(dict.fromkeys(name for row in rows for name in row))
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True, pad_edge=False)
    for name in names:
        text = any(isinstance(row.get(name), str) for row in rows)
        table.add_column(f"{name}\n{unit_of(name)}", justify="left" if text else "right")
    for row in rows:
        table.add_row(*(_cell(row.get(name)) for name in names))
    _show(table, title)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a ``progress(done, total)`` callback, which draws a bar if stderr is a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TimeElapsedColumn

    # One step can take many seconds, as when it compiles. The spinner and the clock move meanwhile.
    spinner = SpinnerColumn("line")
    columns = (spinner, "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)

        def report(done: int, total: int) -> None:
            # A bar that is full stops its clock, but the work may go on, such as to write the results.
            bar.update(task, completed=min(done, _NEARLY_FULL * total), total=total)

        yield report
