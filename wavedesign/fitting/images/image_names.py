"""What the names of images say: of their waveforms, and of their place in a sequence."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from wavedesign.formats.beside_images import Sidecar, stem_of
from wavedesign.formats.nifti import Image

_WAVEFORM_NUMBER = re.compile(r"(?i)(?<![a-z])(?:waveform|wave|wfm?|w)[ _-]?(\d{1,4})(?!\d)")
_NUMBER = re.compile(r"(?i)([^\W\d_]*)[ _-]?(\d{1,18}(?:[.p]\d{1,9}(?!\d))?)(ms|hz)?")
_QUANTITY = re.compile(r"(?i)b|bval|shell|d|δ|.*delta|te|tm|td|mix|mixing|gamma|tau|n|f|freq|dirs?")
"""Words that make the number after them a setting of the scan, and no count."""


class Naming(NamedTuple):
    """One text for each image, and where those texts come from."""

    source: str
    texts: list[str]


class Numbering(NamedTuple):
    """A number that tells the images apart.

    Attributes:
        source: Where it comes from, as a message names that.
        numbers: One for each image.
        is_setting: Whether it is a value such as b or Δ, which says nothing of the order of scanning.
    """

    source: str
    numbers: list[float]
    is_setting: bool = False

    @property
    def rises(self) -> bool:
        return self.numbers == sorted(self.numbers)

    @property
    def is_sorted_as_text(self) -> bool:
        """As a shell's ``*`` sorts them, with 10 before 7."""
        texts = [f"{number:g}" for number in self.numbers]
        return texts == sorted(texts)


def namings(images: Sequence[Image], sidecars: Sequence[Sidecar]) -> list[Naming]:
    """The names of the files, with their folders if those differ, and the series' names on the scanner."""
    paths = [stem_of(image.name) for image in images]
    in_one_folder = len({path.parent for path in paths}) == 1
    parts = [path.parts[-1:] if in_one_folder else path.absolute().parts for path in paths]
    shared = set.intersection(*(set(each[:-1]) for each in parts))
    files = [" ".join([*(part for part in each[:-1] if part not in shared), each[-1]]) for each in parts]
    return [Naming("file names", files), Naming("SeriesDescription", [each.description for each in sidecars])]


def _words(text: str) -> str:
    """Its runs of letters and of digits, with a space on both sides of each."""
    words = re.findall(r"[^\W\d_]+|\d+", text.lower())
    return f" {' '.join(word.lstrip('0') or '0' for word in words)} "


def _named_in(text: str, waveforms: Sequence[str]) -> str | None:
    """The one waveform whose name is part of the text. A name that is part of a longer one gives way."""
    found = [name for name in waveforms if re.search(r"[^\W\d_]", name) and _words(name) in _words(text)]
    longest = [name for name in found if sum(_words(name) in _words(other) for other in found) == 1]
    return longest[0] if len(longest) == 1 else None


def waveforms_named(texts: Sequence[str], waveforms: Sequence[str]) -> list[str | None]:
    """For each text the waveform that it names, in full or as in ``wf2``, or None."""
    named = [_named_in(text, waveforms) for text in texts]
    if not any(named):
        by_number = {int(end[0]): name for name in waveforms if (end := re.search(r"\d{1,4}$", name))}
        numbers = [_WAVEFORM_NUMBER.search(text) for text in texts]
        if len(by_number) == len(waveforms):
            named = [by_number.get(int(number[1])) if number else None for number in numbers]
    # Names that run from 0, or on past the last waveform, count something else.
    differ_only_in_numbers = len({re.sub(r"\d+", "", text) for text in texts}) == 1
    return [None] * len(texts) if differ_only_in_numbers and not all(named) else named


def _numberings_in(naming: Naming) -> Iterator[Numbering]:
    found = [_NUMBER.findall(text) for text in naming.texts]
    # Names of different lengths still start or end with their series' number.
    places = range(len(found[0])) if len(set(map(len, found))) == 1 else (0, -1)
    for place in places if all(found) else ():
        words, numbers, units = zip(*(each[place] for each in found), strict=True)
        if len(set(map(len, found))) > 1 and len(set(words)) > 1 and place == 0:
            continue
        values = [float(number.lower().replace("p", ".")) for number in numbers]
        is_setting = any(units) or any(_QUANTITY.fullmatch(word) for word in words)
        yield Numbering(f"numbers in their {naming.source}", values, is_setting)


def numberings(images: Sequence[Image], sidecars: Sequence[Sidecar]) -> list[Numbering]:
    """Each number that differs between all the images: the sidecars' first, and then those in the names."""
    series = [float(each.number) for each in sidecars if each.number is not None]
    found = [Numbering("SeriesNumber", series)]
    found += [each for naming in namings(images, sidecars) for each in _numberings_in(naming)]
    return [each for each in found if len(set(each.numbers)) == len(images)]
