"""Pair EEG trials with the images that evoked them."""

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np
from PIL import Image

from skeeg._base.images import ImageSet, absolute, digest, is_path, naming, read_pixels
from skeeg._base.paired import PairedTrials, read_prompts
from skeeg._base.trials import is_epochs, read_trials
from skeeg._base.typing import Array, TrialsLike


def pair_with_images(
    eeg: TrialsLike, images: Iterable[Any], prompt: str | Sequence[str] | Array
) -> PairedTrials:
    """Join EEG trials with the image shown in each, and with the name of the target.

    The result is an ``X`` like any other. It slices along trials, transformers act on its EEG and
    keep the rest, and classifiers that know nothing of images use its EEG.

    Parameters
    ----------
    eeg : array of shape (n_trials, n_channels, n_times), or mne.Epochs
        The trials. An array is not copied.
    images : sequence of length n_trials
        For each trial a path, a PIL image or an array, of any size. Arrays are grey, RGB or RGBA,
        with the channels last or first, and hold 0 to 255, floats from 0 to 1, or uint16. Files
        are checked now, and read again when they are encoded.
    prompt : str, or sequence of length n_trials
        What the subject looked for, such as ``"plane"``. It is the same for the targets and the
        non-targets of a task.

    Returns
    -------
    X : PairedTrials
        With ``eeg``, ``prompts``, each distinct image once in ``images``, and each trial's
        position among those in ``image_index``. ``X.with_prompt(prompt)`` changes the prompt.

    Examples
    --------
    >>> import numpy as np
    >>> dark, light = np.zeros((32, 32)), np.ones((48, 64, 3))
    >>> X = pair_with_images(np.zeros((4, 8, 250)), [dark, light, dark, dark], prompt="plane")
    >>> X, X[2:]
    (PairedTrials(shape=(4, 8, 250), n_images=2), PairedTrials(shape=(2, 8, 250), n_images=1))
    """
    eeg = _sliceable(eeg)
    if is_path(images) or isinstance(images, Image.Image | Mapping | Set):
        raise TypeError(
            f"images must be a list with one image for each trial; got a {type(images).__name__}."
        )
    # The list keeps every image alive, so that no two of them share an id.
    images = list(images)
    if len(images) != len(eeg):
        hint = " If epochs were dropped, see their selection attribute." if is_epochs(eeg) else ""
        raise ValueError(
            f"Got {len(images)} images for {len(eeg)} trials. Pass one image for each trial, "
            f"repeating those that were shown again.{hint}"
        )
    prompts = read_prompts(prompt, len(eeg))
    return PairedTrials(eeg, *_distinct(images), prompts)


def _sliceable(eeg: TrialsLike) -> TrialsLike:
    """The trials in a container whose length is final, and that takes an array of rows."""
    if isinstance(eeg, PairedTrials):
        return eeg.eeg
    if isinstance(eeg, list | tuple) and eeg and all(map(is_epochs, eeg)):
        from mne import concatenate_epochs

        return concatenate_epochs([_sliceable(part) for part in eeg], verbose="error")
    if is_epochs(eeg):
        # Loading rejects bad trials, which must happen before they are counted.
        return eeg if eeg.preload else eeg.copy().load_data()
    data = read_trials(eeg).data
    if data.ndim not in (3, 4):
        raise ValueError(
            f"eeg must have the shape (n_trials, n_channels, n_times); got {data.shape}. For one "
            "trial, pass eeg[np.newaxis] and a list of one image."
        )
    return eeg if isinstance(eeg, np.memmap) else data


def _distinct(images: list[Any]) -> tuple[ImageSet, Array]:
    """Each distinct picture once, and the position among them of each of ``images``."""
    sources: list[str | Array] = []
    by_content: dict[str, int] = {}
    by_origin: dict[str | int, int] = {}
    index = np.empty(len(images), dtype=np.intp)
    for trial, image in enumerate(images):
        origin = absolute(image) if is_path(image) else id(image)
        if origin not in by_origin:
            source = origin if isinstance(origin, str) else image
            with naming(source, trial):
                pixels = read_pixels(source)
            by_origin[origin] = by_content.setdefault(digest(pixels), len(sources))
            if by_origin[origin] == len(sources):
                pixels.flags.writeable = False
                sources.append(origin if isinstance(origin, str) else pixels)
        index[trial] = by_origin[origin]
    return ImageSet(sources, list(by_content)), index
