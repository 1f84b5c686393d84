"""What was matched to what, as the console and the report show it."""

from collections.abc import Mapping, Sequence
from typing import Any

_MOST_SHELLS = 12


def _shells(row: Mapping[str, Any]) -> str:
    shells = [f"{round(b, 3):.3g} ×{count}" for b, count in zip(row["b"], row["volumes"], strict=True)]
    if len(shells) > _MOST_SHELLS:
        return f"{len(shells)} from {min(row['b']):.3g} to {max(row['b']):.3g}"
    return ", ".join(shells)


def readable(matches: Sequence[Mapping[str, Any]]) -> list[dict[str, str]]:
    """The rows of `Maps.matches` as text under headings. A column that is empty throughout is left out."""
    rows = [
        {
            "image": row["image"],
            "series": "" if row["series_number"] is None else str(row["series_number"]),
            "waveform": row["waveform"],
            "TE (ms)": "" if row["te"] is None else f"{row['te']:g}",
            "shells: b (ms/µm²) × volumes": _shells(row),
            "S₀": row["s0"],
            "signal at b = 0": "" if row["b0_signal"] is None else f"{row['b0_signal']:.4g}",
        }
        for row in matches
    ]
    return [{key: text for key, text in row.items() if any(each[key] for each in rows)} for row in rows]
