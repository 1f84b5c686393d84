"""Everything that a waveform must respect, parsed and checked once."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from wavedesign.core import Array, Scanner, Timing, Waveform, units
from wavedesign.core.coil import Coil
from wavedesign.errors import InfeasibleError, InputError
from wavedesign.metrics.analyze import Metrics, analyze
from wavedesign.optimizer.common_limits import common_limits
from wavedesign.optimizer.constraints import swing_cost
from wavedesign.optimizer.constraints.constraint import Constraint
from wavedesign.optimizer.constraints.known_limits import OPTIONS, SequenceLimits
from wavedesign.optimizer.constraints.moments import BALANCE
from wavedesign.optimizer.constraints.tensor_shape import SHAPES
from wavedesign.optimizer.echo_time import Echo
from wavedesign.sequences.echo_timing import margins
from wavedesign.sequences.imaging import IMAGING_NAMES, Imaging

DEFAULT_DURATION = 120.0
SHORTEST = "shortest"
_DEFAULT_PAUSE = units.DefaultNumber(9)
HARDWARE = ("gmax", "slew", "raster")
_RIVALS = (
    (("tau",), ("vomega",)),
    (("shape",), ("b_delta",)),
    (("duration",), ("before", "after")),
    (("te",), ("duration", "before", "after")),
)
"""Pairs of ways to say one thing."""


def overridden(defaults: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords on top of defaults. Saying a thing one way overrides a default that says it the other."""
    values = {name: value for name, value in values.items() if value is not None}
    ways = [pair[::order] for pair in _RIVALS for order in (1, -1)]
    dropped = {each for used, other in ways if values.keys() & set(used) for each in other}
    return {name: value for name, value in defaults.items() if name not in dropped} | values


def unpacked(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that are set, on top of what a `Limits` under the key ``limits`` sets."""
    rest = dict(keywords)
    if (limits := rest.pop("limits", None)) is None:
        return overridden({}, rest)
    if not isinstance(limits, Limits):
        raise InputError(f"limits must be a wd.Limits, not {limits!r}.")
    plain, names = Limits(), [each.name for each in fields(Limits)]
    values = {name: getattr(limits, name) for name in names if getattr(limits, name) != getattr(plain, name)}
    if _is_given(limits.pause):
        values["pause"] = limits.pause
    return overridden(values, rest)


def with_scanner(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords, with ``gmax``, ``slew`` and ``raster`` folded into ``scanner``, which they override."""
    rest = unpacked(keywords)
    if hardware := {name: rest.pop(name) for name in HARDWARE if name in rest}:
        rest["scanner"] = replace(Scanner.of(rest.get("scanner")), **hardware)
    return rest


def _is_given(pause: object) -> bool:
    """With `te`, a pause that was not given is the sequence's."""
    return not isinstance(pause, units.DefaultNumber)


def _as_constraint(given: Constraint | Callable[[Waveform], Array]) -> Constraint:
    constraint = given if isinstance(given, Constraint) else Constraint(given)
    if not callable(constraint.function):
        raise InputError(f"A constraint must be a Constraint or a function of a waveform, not {given!r}.")
    return constraint


@dataclass(frozen=True, kw_only=True)
class Limits(SequenceLimits):
    """The keywords that `design`, `space`, `design_protocol` and `plan` share, singly or as `limits`.

    Attributes:
        scanner: The amplitude, slew rate and raster. The functions also take `gmax`, `slew` and `raster`,
            which override it.
        duration: The longest allowed, in ms. The default is 120.
        pause: The shortest time without gradient for the 180° pulse, in ms. The default is 9, or with
            `te` what the EPI sequence needs.
        before: The longest time before the pause, in ms. With `after`, it takes the place of `duration`.
        after: The longest time after the pause, in ms.
        te: The echo time in ms, in place of `duration`. ``"shortest"`` finds the least that reaches b.
        excitation: With `te`, the time from the 90° pulse's center to the start of the encoding, in ms.
        readout_lead: With `te`, the time from the end of the encoding to the echo, in ms.
        imaging: With `te`, the settings of the EPI that `export` builds, which gives those two times if
            they are left out. The functions take them as keywords too, such as ``matrix=96``.
        swing_cost: A design maximizes b·exp(−swing_cost·swings). The default is 0.02.
        null_background: With `te`, null the cross term with a constant background gradient.
        acoustic_max: The highest share of the physical gradient's ∫g² in any one of the acoustic bands:
            those of the scanner, of the coil, and of the keyword `acoustic_bands`.
        eta_d_max: The highest ηd.
        eta_k_max: The highest ηk.
        maxwell_max: The highest |∫g² before − ∫g² after|, in (mT/m)²·ms. The default is 100,
            and ``"none"`` lifts it.
        eddy_null: The time constants of eddy currents that must be zero when the encoding ends, in ms.
        null_moments: 1 compensates velocity, and 2 acceleration too.
        g_rms_max: The highest root mean square gradient over the duration, in mT/m.
        pns_max: The highest predicted stimulation of the nerves and the heart, as in `Metrics`. With `te`
            it holds for the whole shot that `export` builds.
        pns_model: The coil: a Siemens ``.asc`` file or ``"example"``. A GE scanner has its own.
        pns_axis: The coil axis that plays the waveform: x, y, z, or any.
        eta_diameter: The cylinder behind ηd, in µm.
        eta_diffusivity: D₀ behind ηd, in µm²/ms.
        eta_rate: The exchange rate behind ηk, in s⁻¹.
        shape: Of the b-tensor: ``linear`` (the default), ``planar`` or ``spherical``. Its axis is x.
        b_delta: Its anisotropy from −0.5 to 1, in place of `shape`.
        isotropic: Give Vω the same value along every encoded direction.
        norm: ``l2`` limits the gradient vector, so that it can be turned. ``max`` limits each axis.
        mixing: Design a stimulated echo with this mixing time, in ms. `duration` includes it, and `te` not.
        t1: T₁ in ms, for `signal_left`.
        t2: T₂ in ms, likewise.
        constraints: Your own `Constraint` objects, or JAX functions of a waveform that must be at most 0.
        sites: The limits of each site, in those that `common_to` gives.
    """

    scanner: Scanner = field(default_factory=Scanner)
    duration: float | None = None
    pause: float = _DEFAULT_PAUSE
    before: float | None = None
    after: float | None = None
    te: float | str | None = None
    excitation: float | None = None
    readout_lead: float | None = None
    imaging: Mapping[str, Any] | None = None
    constraints: Sequence[Constraint | Callable[[Waveform], Array]] = ()
    sites: Sequence[Limits] = field(default=(), repr=False)

    @classmethod
    def of(cls, **keywords: Any) -> Limits:
        """From the keywords of `design`. None means the default, and an unknown one is an `InputError`."""
        names = [each.name for each in fields(cls)]
        keywords = with_scanner(keywords)
        if imaging := {name: keywords.pop(name) for name in IMAGING_NAMES if name in keywords}:
            keywords["imaging"] = {**keywords.get("imaging", {}), **imaging}
        for name in keywords:
            if name not in names:
                close = difflib.get_close_matches(name, [*names, *HARDWARE, *IMAGING_NAMES], n=1)
                raise InputError(
                    f"There is no option '{name}'." + (f" Did you mean {close[0]}?" if close else "")
                )
        return cls(**keywords)

    def __post_init__(self) -> None:
        parsed: dict[str, Any] = {name: option.read(getattr(self, name)) for name, option in OPTIONS.items()}
        for name in ("duration", "before", "after", "excitation", "readout_lead"):
            parsed[name] = units.parse_optional(name, getattr(self, name))
        parsed["pause"] = units.parse("pause", self.pause) if _is_given(self.pause) else self.pause
        parsed["te"] = SHORTEST if units.is_word(self.te, SHORTEST) else units.parse_optional("te", self.te)
        given = self.constraints if isinstance(self.constraints, Iterable) else [self.constraints]
        parsed |= {"scanner": Scanner.of(self.scanner), "constraints": tuple(map(_as_constraint, given))}
        if self.te is not None and (self.duration, self.before, self.after) != (None, None, None):
            raise InputError("te sets the time for encoding, so it goes without duration, before and after.")
        if (self.before is None) != (self.after is None):
            raise InputError("before and after go together: give both, or duration alone.")
        if self.before is not None and self.duration is not None:
            raise InputError("Give either duration, or before and after, but not both.")
        stray = [name for name in ("excitation", "readout_lead") if getattr(self, name) is not None]
        parsed |= self._bands_without_imaging(parsed["scanner"])
        if self.te is None and (stray := [*stray, *(parsed.get("imaging", self.imaging) or ())]):
            raise InputError(f"{' and '.join(stray)} only matter in a design by echo time. Give te too.")
        if (self.before, self.duration, self.te) == (None, None, None):
            parsed["duration"] = DEFAULT_DURATION + (parsed["mixing"] or 0)
        if self.shape is not None and self.b_delta is not None:
            raise InputError("Give either shape or b_delta, but not both: they set the same thing.")
        self.__dict__.update(parsed)
        # An echo time that is too short is valid input, and the design says which would do.
        with suppress(InfeasibleError):
            self._check(self.timing)

    def _bands_without_imaging(self, scanner: Scanner) -> dict[str, Any]:
        """Where no EPI is built, the acoustic bands are the scanner's, and so travel with the waveform."""
        imaging = dict(self.imaging or {})
        if "acoustic_bands" not in imaging:
            return {}
        bands = units.parse_bands(imaging.pop("acoustic_bands"))
        # Without a limit on them, bands can only be meant for the EPI's readout.
        is_own_sequence = None not in (self.excitation, self.readout_lead, self.acoustic_max) and not imaging
        if self.te is not None and not is_own_sequence:
            return {}
        bands = (*scanner.acoustic_bands, *bands) if bands else ()
        return {"scanner": replace(scanner, acoustic_bands=bands), "imaging": imaging or None}

    def _check(self, timing: Timing) -> None:
        self.conditions(timing)
        if timing.duration > units.MAX_DURATION * (1 + 1e-12):
            raise InputError(
                f"The encoding lasts {timing.duration:g} ms; the limit is {units.MAX_DURATION:g} ms."
            )
        if timing.steps >= units.MAX_SAMPLES:
            raise InputError(
                f"{timing.duration:g} ms on a raster of {timing.raster:g} ms is {timing.steps + 1:,} "
                f"samples; the limit is {units.MAX_SAMPLES:,}. Use a coarser raster."
            )

    @cached_property
    def echo(self) -> Echo:
        """With `te`, what the sequence takes of it."""
        if self.excitation is not None and self.readout_lead is not None and not self.imaging:
            return Echo(self.excitation, self.pause, self.readout_lead, self.scanner, None)
        imaging = Imaging.of({**(self.imaging or {}), "pns_model": self.pns_model, "pns_max": self.pns_max})
        given = (
            self.excitation or 0,
            self.pause if _is_given(self.pause) else 0,
            self.readout_lead or 0,
        )
        excitation, pause, lead = map(max, given, margins(imaging, self.scanner))
        return Echo(excitation, pause, lead, self.scanner, imaging.record())

    @cached_property
    def timing(self) -> Timing:
        """The longest timing on the raster that these limits allow. For the shortest TE, a usual one."""
        mixing = round((self.mixing or 0) / self.scanner.raster)
        if self.te is not None:
            timing = self.echo.timing(
                self.echo.te_for(DEFAULT_DURATION) if isinstance(self.te, str) else self.te
            )
        elif self.before is not None and self.after is not None:
            timing = Timing.within(self.before, self.pause, self.after, self.scanner)
        else:
            if (duration := (self.duration or 0) - mixing * self.scanner.raster) <= self.pause and mixing:
                raise InputError(
                    "The duration includes the mixing time and the pause, so it must be longer than both."
                )
            timing = Timing.of(self.scanner, units.Stated(duration), units.Stated(self.pause))
        free = any(
            option.breaks_symmetry and getattr(self, name) != option.lifted
            for name, option in OPTIONS.items()
        )
        return replace(timing, pause=timing.pause + mixing, mirrored=not free, axes=self.axes, mixing=mixing)

    @property
    def axes(self) -> int:
        """How many play."""
        return {1: 1, -0.5: 2}.get(self.anisotropy, 3)

    @property
    def anisotropy(self) -> float:
        """`b_delta`, however it was given."""
        return SHAPES[self.shape or "linear"] if self.b_delta is None else self.b_delta

    @property
    def own(self) -> list[Constraint]:
        """The user's constraints."""
        return [each for each in self.constraints if isinstance(each, Constraint)]

    @property
    def cost(self) -> float:
        """Of a swing."""
        return swing_cost.DEFAULT if self.swing_cost is None else self.swing_cost

    def without(self, names: Iterable[str]) -> Limits:
        """With these limits lifted."""
        lifted: dict[str, Any] = {name: OPTIONS[name].lifted for name in names}
        return replace(self, **lifted)

    def family_keywords(self, timing: Timing | None = None) -> dict[str, Any]:
        """What the families need to know. They are symmetric, so the shorter side decides."""
        timing = timing or self.timing
        duration = 2 * timing.side_ms + timing.pause_ms
        return {
            "scanner": self.scanner,
            "duration": units.Stated(duration),
            "pause": units.Stated(timing.pause_ms),
        }

    @property
    def eta_keywords(self) -> dict[str, Any]:
        """The limits on ηd and ηk, and what they refer to."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name.startswith("eta_")}

    def conditions(self, timing: Timing) -> list[Constraint]:
        """The constraints on a waveform of this timing, beyond those that its layout holds."""
        found = [] if timing.symmetric else [BALANCE]
        for name, option in OPTIONS.items():
            if option.constraints and (value := getattr(self, name)) != option.lifted:
                found += option.constraints(value, self, timing)
        return found + self.own

    def measure(self, waveform: Waveform) -> Metrics:
        """`analyze`, with the pore, the rate and the coil that the limits refer to."""
        names = ("eta_diameter", "eta_diffusivity", "eta_rate", "pns_model", "pns_axis", "t1", "t2")
        return analyze(waveform, eddy_time=self.eddy_null, **{name: getattr(self, name) for name in names})

    def notes_on(self, waveforms: Iterable[Waveform]) -> list[str]:
        """What the user should know of waveforms that keep these limits, such as a limit that is missing."""
        waveforms = list(waveforms)
        notes = [option.note(waveforms, self) for option in OPTIONS.values() if option.note]
        return [note for note in notes if note]

    def as_dict(self) -> dict[str, Any]:
        """The limits that are set, as plain values for a file's header."""
        always = ("duration", "pause")
        values = {name: value for name in (*HARDWARE, "name") if (value := getattr(self.scanner, name))} | {
            each.name: getattr(self, each.name)
            for each in fields(self)
            if each.name not in ("scanner", "imaging", "sites")
            and getattr(self, each.name) is not None
            and (each.name in always or getattr(self, each.name) != each.default)
        }
        values |= {"swing_cost": self.cost} | ({"norm": self.norm} if self.axes > 1 else {})
        if self.te is not None:
            values |= {"pause": self.echo.pause, **(self.imaging or {})}
        if self.maxwell_max == math.inf:
            values["maxwell_max"] = "none"
        if "name" in values:
            values["scanner"] = values.pop("name")
        if isinstance(self.pns_model, Coil):
            values["pns_model"] = self.pns_model.name
        if self.constraints:
            values["constraints"] = [each.name for each in self.own]
        return values

    @classmethod
    def common_to(cls, sites: Sequence[Limits]) -> Limits:
        """Limits that keep each of the given ones, on a raster whose points lie on all of theirs."""
        return common_limits(sites)
