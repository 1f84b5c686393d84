"""`design_protocol_batch`: one protocol for each row of a table of scanners or settings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from wavedesign import metrics
from wavedesign._runtime import files
from wavedesign.batch.design_batch import SUMMARY
from wavedesign.batch.rows import Row, Rows, parse_rows
from wavedesign.core import Protocol, Scanner
from wavedesign.errors import InfeasibleError
from wavedesign.protocols.design_protocol import solve_protocol
from wavedesign.protocols.protocol_request import KEYWORDS, ProtocolRequest

_LISTS = ("b", "match_sizes", "diameter", "k", "mixing")


@dataclass(frozen=True, eq=False)
class BatchProtocol:
    """What became of one row of scanners or settings.

    Attributes:
        name: The row's name, as it was given.
        scanner: The row's scanner.
        protocol: Its protocol, or None if the row is infeasible.
        folder: Where that was written, if it was.
        reason: Why the row is infeasible.
    """

    name: str
    scanner: Scanner
    protocol: Protocol | None = None
    folder: Path | None = None
    reason: str | None = None

    @property
    def status(self) -> str:
        """``ok`` or ``infeasible``."""
        return "ok" if self.protocol else "infeasible"

    def as_dict(self) -> dict[str, Any]:
        """The row of the table that compares the protocols."""
        row = {"name": self.name, "status": self.status, "gmax": self.scanner.gmax, "slew": self.scanner.slew}
        row |= spans(self.protocol) if self.protocol else {}
        return row | {"folder": self.folder and str(self.folder), "reason": self.reason}


def spans(protocol: Protocol) -> dict[str, float]:
    """A protocol's highest b and longest duration, and the ranges of Γ and Vω that it covers."""
    waveforms = protocol.waveforms.values()
    values = {
        "b": max(each.b for each in protocol.measurements),
        "duration": max(each.t[-1] for each in waveforms),
    }
    for name in ("gamma", "vomega"):
        found = [getattr(metrics, name)(each) for each in waveforms]
        values |= {
            f"{name}_min": min(found),
            f"{name}_max": max(found),
            f"{name}_span": max(found) - min(found),
        }
    return {name: float(f"{value:.8g}") for name, value in values.items()}


def protocol_requests(table: Rows, defaults: dict[str, Any]) -> list[Row[ProtocolRequest]]:
    return parse_rows(table, KEYWORDS, defaults, ProtocolRequest.of, "protocol", [SUMMARY], _LISTS)


def design_protocol_batch(
    table: Rows,
    output: files.PathLike | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
    **defaults: Any,
) -> list[BatchProtocol]:
    """Design a protocol for each row of a table. An infeasible row does not stop the others.

    Args:
        table: A table whose columns are the arguments of `design_protocol`, and ``name``, ``gmax``,
            ``slew`` and ``raster``. Or one dictionary of those for each row.
        output: A folder for one protocol folder a row, and ``summary.csv``, which compares them.
        progress: Called with the steps done and their total.
        **defaults: What holds where a row is silent.

    Raises:
        InputError: If any row is invalid. Nothing has been designed by then.

    Examples:
        >>> import wavedesign as wd
        >>> sites = [{"name": "north", "gmax": 80}, {"name": "south", "gmax": 60}]
        >>> found = wd.design_protocol_batch(sites, points=[(23, 33), (31, 20)], b=2)
        >>> [each.protocol.scanner.gmax for each in found]
        [80.0, 60.0]
    """
    rows, report = protocol_requests(table, defaults), progress or (lambda done, total: None)
    if output is not None:
        for row in rows:
            files.check_output(Path(output) / row.stem, folder=True)
        files.check_output(Path(output) / SUMMARY)
    found: list[BatchProtocol] = []
    for row in rows:
        outcome = BatchProtocol(row.name, row.request.limits.scanner)
        try:
            protocol = solve_protocol(
                row.request,
                lambda done, total: report(100 * len(found) + 100 * done // total, 100 * len(rows)),
            )
            folder = None if output is None else Path(output) / row.stem
            found.append(replace(outcome, protocol=protocol, folder=folder))
        except InfeasibleError as error:
            found.append(replace(outcome, reason=error.reason))
    if output is not None:
        for each in found:
            if each.protocol and each.folder:
                each.protocol.save(each.folder)
        summary = [each.as_dict() | {"folder": each.folder and each.folder.name} for each in found]
        files.write_text(Path(output) / SUMMARY, files.csv_text(summary))
    return found
