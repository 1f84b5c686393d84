"""The limits of a gradient system."""

from __future__ import annotations

import difflib
import os
from dataclasses import KW_ONLY, asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wavedesign._runtime.files import PathLike
from wavedesign.core import units
from wavedesign.core.coil import Coil, load_coil
from wavedesign.core.known_scanners import SYSTEMS, known_name
from wavedesign.core.peaks import g_peak, slew_peak
from wavedesign.core.scanner_file import read_scanner
from wavedesign.errors import InputError

if TYPE_CHECKING:
    from wavedesign.core.waveform import Waveform


_BASIC = ("gmax", "slew", "raster", "name")


@dataclass(frozen=True)
class Scanner:
    """What a gradient axis can play. The defaults are the paper's.

    A value may also be text with a unit, such as ``gmax="0.08T/m"``.

    Attributes:
        gmax: The highest amplitude, in mT/m.
        slew: The highest slew rate, in T/m/s (the same as mT/m/ms).
        raster: The time between gradient samples, in ms.
        name: A label for tables and files. A known system's name supplies its field strength and its model.
        field_strength: In T, if it is known. It sets the frequency of fat.
        b1_max: The highest RF amplitude in µT, if it is known.
        g_rms_max: The highest root mean square gradient that an axis sustains, in mT/m, if it is known.
        acoustic_bands: The ranges of frequency in Hz that the gradients must avoid, as pairs or as text.
        pns_model: The coil's model of stimulation: a Siemens ``.asc`` file, or a GE system's name.
    """

    gmax: float = 80.0
    slew: float = 70.0
    raster: float = 0.01
    name: str = ""
    _: KW_ONLY
    field_strength: float | None = field(default=None, repr=False)
    b1_max: float | None = field(default=None, repr=False)
    g_rms_max: float | None = field(default=None, repr=False)
    acoustic_bands: units.Bands = field(default=(), repr=False)
    pns_model: Coil | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        known = SYSTEMS.get(self.name)
        self.__dict__.update({name: units.parse(name, getattr(self, name)) for name in _BASIC[:3]})
        strength = known.field_strength if known and self.field_strength is None else self.field_strength
        coil = self.pns_model or (self.name if known and known.nerves else None)
        self.__dict__.update(
            field_strength=units.parse_optional("field_strength", strength),
            b1_max=units.parse_optional("b1_max", self.b1_max),
            g_rms_max=units.parse_optional("g_rms_max", self.g_rms_max),
            acoustic_bands=units.parse_bands(self.acoustic_bands or ()),
            pns_model=load_coil(coil) if coil else None,
        )

    def record(self) -> dict[str, Any]:
        """The values to store, without those that are unknown or follow from the name."""
        implied = asdict(Scanner(name=self.name))
        return {
            name: value for name, value in asdict(self).items() if name in _BASIC or value != implied[name]
        }

    def shortfall(self, waveform: Waveform) -> str:
        """What a waveform needs beyond these limits, such as ``"95 mT/m"``. Empty if it can be played."""
        needs = (g_peak(waveform), self.gmax, "mT/m"), (slew_peak(waveform), self.slew, "T/m/s")
        return " and ".join(f"{need:.5g} {unit}" for need, limit, unit in needs if need > limit * (1 + 1e-9))

    @staticmethod
    def of(source: Scanner | PathLike | None) -> Scanner:
        """Like `load_scanner`, but None is the paper's scanner."""
        return Scanner() if source is None else load_scanner(source)


def load_scanner(source: PathLike | Scanner) -> Scanner:
    """A known system by name, such as ``"prisma"``, or the one that a TOML file describes.

    The file has ``gmax`` in mT/m and ``slew`` in T/m/s, and may have the other attributes of `Scanner`.

    Examples:
        >>> import wavedesign as wd
        >>> scanner = wd.load_scanner("prisma")
        >>> scanner.gmax, scanner.slew
        (80.0, 200.0)
    """
    if isinstance(source, Scanner):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"scanner must be a Scanner, a name or a TOML file, not {source!r}.")
    path = Path(source)
    if isinstance(source, str) and len(path.parts) == 1 and (name := known_name(source)):
        return Scanner(SYSTEMS[name].gmax, SYSTEMS[name].slew, SYSTEMS[name].raster, name)
    if path.suffix.lower() == ".toml" or len(path.parts) > 1 or (len(path.name) < 200 and path.is_file()):
        settings = read_scanner(path)
        try:
            return Scanner(**settings)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    close = difflib.get_close_matches(str(source).lower(), SYSTEMS, n=1)
    raise InputError(
        f"There is no scanner '{source}'.{f' Did you mean {close[0]}?' if close else ''} "
        f"Use a TOML file, or one of {', '.join(SYSTEMS)}."
    )
