"""Tell of files that look like recordings, but that a loader will not read."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from skeeg._base.messages import warn
from skeeg.datasets._archives import is_archive, named_subjects
from skeeg.datasets._files import Key, walk

_OTHER_ARCHIVES = (".7z", ".rar", ".gz", ".bz2", ".xz")
_HIDDEN_OR_CACHED = re.compile(r"\.|.*[0-9a-f]{32}")
_MAX_LISTED = 10


def skipped_files(
    folder: Path,
    found: Iterable[Mapping[Key, list[Path]]],
    suffixes: str,
    subjects: Collection[int] | None,
) -> list[Path]:
    """The files that look like recordings of ``subjects``, but are not among those ``found``.

    Such a name has a number and one of ``suffixes`` (a regular expression), as ``S2 (1).mat`` and
    ``S2.mat.part`` have, or is like ``S2`` or ``S1-S10.rar``.
    """
    known = {path for files in found for paths in files.values() for path in paths}
    present = {number for path in known for number in _numbers(path.name)[:1]}
    resembling = rf"(?=.*\d).*\.(?:{suffixes})(?![a-z]).*|s(?:ub)?\d+[ab]?"
    skipped = []
    for path in walk(folder):
        name = path.name.lower()
        if path in known or is_archive(name) or _HIDDEN_OR_CACHED.match(name):
            continue
        if name.endswith(_OTHER_ARCHIVES) and named_subjects(name):
            numbers = [number for number in named_subjects(name)[:100] if number not in present]
        else:
            numbers = _numbers(name) if re.fullmatch(resembling, name) else []
        if any(subjects is None or number in subjects for number in numbers):
            skipped.append(path.relative_to(folder))
    return skipped


def describe_skipped(skipped: Sequence[Path], example: str) -> str:
    """A sentence that names the files, and one that says what to do."""
    names = ", ".join(map(str, skipped[:_MAX_LISTED]))
    more = f" and {len(skipped) - _MAX_LISTED} more" if skipped[_MAX_LISTED:] else ""
    return (
        f"These files look like recordings, but are not loaded: {names}{more}. To load one, unpack "
        f"it if need be, name it like {example} and remove any other copy."
    )


def warn_of_skipped(folder: Path, skipped: list[Path], example: str) -> None:
    """Warn if there are ``skipped`` files."""
    if skipped:
        warn(f"In {folder}: {describe_skipped(skipped, example)}")


def _numbers(name: str) -> list[int]:
    """The numbers in a name, but for the "(1)" that a browser adds to a second copy."""
    return [int(digits) for digits in re.findall(r"\d+", re.sub(r"\(\d+\)", "", name))]
