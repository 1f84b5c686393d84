"""`load` and `load_protocol`: waveforms from files of any format."""

from typing import Any

from wavedesign.core import PathLike, Protocol, Waveform
from wavedesign.errors import InputError
from wavedesign.formats.gather import gather


def load(path: PathLike, **options: Any) -> Waveform:
    """Read a waveform: columns of text, a free-waveform pair, ``.mat``, a scheme, a shape or Pulseq.

    A file that plays one waveform at several b-values gives it at the highest.

    Args:
        path: The file. For a pair, either of the two.
        **options: What the file leaves open. One that has no effect is an error.

            - `time_unit`, `gradient_unit`: such as ``"ms"`` and ``"mT/m"``. They override a header.
            - `raster`: the time between samples in ms, for a file without times.
            - `gmax` in mT/m, and `before`, `pause` and `after` (or `duration`) in ms, for
              shapes scaled to ±1. They override NOW's file name.
            - `pathway`: for a Pulseq shot that stores its magnetization, ``"stored"`` or ``"fresh"``.
            - `hold`: hold each sample for one step, in place of straight lines between samples.
            - `physical`: the file has the physical gradient, so flip its sign after the pause.

    Examples:
        >>> import wavedesign as wd
        >>> wd.families.sde(delta=20, separation=40).save("pair.txt")
        >>> round(wd.analyze(wd.load("pair.txt")).b, 2)
        6.11
    """
    waveforms = load_protocol(path, **options).waveforms
    if len(waveforms) > 1:
        raise InputError(
            f"{path} holds {len(waveforms)} different waveforms. wd.load_protocol reads them all."
        )
    return next(iter(waveforms.values()))


def load_protocol(*sources: PathLike, **options: Any) -> Protocol:
    """Read waveform files, protocol folders and folders of waveform files as one protocol.

    A plain waveform file is measured once, at its own b. The `options` are those of `load`.

    Examples:
        >>> import wavedesign as wd
        >>> files = wd.preset("paper-sde").save("protocol")
        >>> len(wd.load_protocol("protocol").waveforms)
        4
    """
    return gather(sources, **options).protocol
