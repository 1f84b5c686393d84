"""`design_batch`: one waveform for each row of a table."""

from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from wavedesign._runtime import files
from wavedesign._runtime.threads import cores, in_order, one_blas_thread
from wavedesign.batch.rows import Row, Rows, parse_rows
from wavedesign.core import Waveform
from wavedesign.errors import InfeasibleError
from wavedesign.formats.load import load
from wavedesign.formats.waveform_file import waveform_text
from wavedesign.metrics.analyze import METRIC_NAMES, Metrics
from wavedesign.optimizer.design import design_for, limits_for
from wavedesign.optimizer.limits import Limits
from wavedesign.optimizer.target import Target

SUMMARY = "summary.csv"
_TARGET = (*(each.name for each in fields(Target)), "vomega")


@dataclass(frozen=True, eq=False)
class BatchDesign:
    """What became of one row of targets.

    Attributes:
        name: The row's name, as it was given.
        metrics: Those of its waveform, or None if the row is infeasible.
        file: Where its waveform was written, if it was.
        reason: Why it is infeasible.
        proven: Whether a bound shows that.
        nearest: The metrics of the nearest design to an infeasible row, if one was found.
    """

    name: str
    metrics: Metrics | None = None
    file: Path | None = None
    reason: str | None = None
    proven: bool = False
    nearest: Metrics | None = None
    _kept: Waveform | None = field(default=None, repr=False)

    @property
    def status(self) -> str:
        """``ok`` or ``infeasible``."""
        return "ok" if self.metrics else "infeasible"

    @property
    def waveform(self) -> Waveform | None:
        """The waveform. One that was written is read back, so that a long batch needs little memory."""
        return load(self.file) if self.file else self._kept

    def as_dict(self) -> dict[str, Any]:
        """The row as the command prints it in JSON."""
        head = {"name": self.name, "status": self.status, "file": self.file and str(self.file)}
        if self.metrics:
            return head | self.metrics.as_dict()
        nearest = self.nearest and self.nearest.as_dict()
        return head | {"reason": self.reason, "proven": self.proven, "nearest": nearest}


def _request(keywords: dict[str, Any]) -> tuple[Target, Limits]:
    target = Target.of(**{name: keywords.pop(name) for name in _TARGET if name in keywords})
    return target, limits_for(target, keywords)


def _designed(
    row: Row[tuple[Target, Limits]], draft: Path | None, output: files.PathLike | None
) -> BatchDesign:
    try:
        result = design_for(*row.request)
    except InfeasibleError as error:
        nearest = error.nearest and error.nearest.metrics
        return BatchDesign(row.name, reason=error.reason, proven=error.proven, nearest=nearest)
    if draft is None or output is None:
        return BatchDesign(row.name, result.metrics, _kept=result.waveform)
    name = f"{row.stem}.txt"
    (draft / name).write_text(waveform_text(result.waveform, result.metrics), encoding="utf-8", newline="\n")
    return BatchDesign(row.name, result.metrics, Path(output) / name)


def _summary(found: BatchDesign) -> dict[str, Any]:
    values = {name: found.metrics and float(f"{getattr(found.metrics, name):.8g}") for name in METRIC_NAMES}
    file = found.file and found.file.name
    return {"name": found.name, "status": found.status, **values, "file": file, "reason": found.reason}


def design_batch(
    targets: Rows,
    output: files.PathLike | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
    **defaults: Any,
) -> list[BatchDesign]:
    """Design a waveform for each row of a table. An infeasible row does not stop the others.

    Args:
        targets: A table whose columns are the arguments of `design`, and ``name``, ``gmax``, ``slew``
            and ``raster``. Or one dictionary of those for each row.
        output: A folder for the waveform files and ``summary.csv``. They appear together, at the end.
        progress: Called with the rows done and their total.
        **defaults: What holds where a row is silent.

    Raises:
        InputError: If any row is invalid. Nothing has been designed by then.

    Examples:
        >>> import wavedesign as wd
        >>> rows = [{"name": "near", "gamma": 11, "tau": 19}, {"name": "far", "gamma": 70, "tau": 19}]
        >>> [(each.name, each.status) for each in wd.design_batch(rows, "batch")]
        [('near', 'ok'), ('far', 'infeasible')]
    """
    rows = parse_rows(
        targets, [name for name in _TARGET if name != "objective"], defaults, _request, "waveform"
    )
    found = []
    with nullcontext() if output is None else files.atomic_folder(output) as draft, one_blas_thread():
        # Python's own share of a design is about half, so more threads would only wait for each other.
        with closing(in_order(lambda row: _designed(row, draft, output), rows, min(cores(), 2))) as outcomes:
            for outcome in outcomes:
                found.append(outcome)
                if progress:
                    progress(len(found), len(rows))
        if draft:
            files.write_text(draft / SUMMARY, files.csv_text([_summary(each) for each in found]))
    return found
