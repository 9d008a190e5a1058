"""The container for EEG trials that carry a stimulus image and a prompt each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skeeg._base.typing import Array


@dataclass(frozen=True, eq=False, repr=False)
class PairedTrials:
    """EEG trials with the image shown in each. It slices along trials, like an array.

    Attributes
    ----------
    eeg : ndarray of shape (n_trials, n_channels, n_times), or mne.Epochs
        The EEG.
    images : sequence of length n_images
        Each distinct image, once. Slices share it.
    image_index : ndarray of shape (n_trials,)
        The position in ``images`` of each trial's image.
    prompts : ndarray of shape (n_trials,)
        The target that the subject looked for in each trial.
    tokens : ndarray of shape (n_encodings, n_tokens, n_features) or None
        Each distinct encoding of an image, once; None until an encoder has run.
    token_index : ndarray of shape (n_trials,) or None
        The position in ``tokens`` of each trial's encoding.
    decisions : ndarray of shape (n_encodings,) or None
        Whether each encoding calls its image a target; None if the prompt was not used.
    opposite_tokens : ndarray of shape (n_encodings, n_features) or None
        Each encoding's class token under the opposite decision.
    """

    eeg: Any
    images: Sequence[Any]
    image_index: Array
    prompts: Array
    tokens: Array | None = None
    token_index: Array | None = None
    decisions: Array | None = None
    opposite_tokens: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the EEG."""
        if hasattr(self.eeg, "shape"):
            return tuple(self.eeg.shape)
        return (len(self), len(self.eeg.ch_names), len(self.eeg.times))

    def with_eeg(self, eeg: Array) -> Self:
        """The same trials with other EEG."""
        return replace(self, eeg=eeg)

    def with_prompt(self, prompt: Any) -> Self:
        """The same trials and images with another prompt, or one for each trial, and no tokens."""
        return type(self)(self.eeg, self.images, self.image_index, read_prompts(prompt, len(self)))

    def __len__(self) -> int:
        return len(self.image_index)

    def __getitem__(self, key: Any) -> Self:
        if isinstance(key, tuple):  # scikit-learn asks for X[rows, ...]
            if any(part is not Ellipsis for part in key[1:]):
                raise IndexError("Paired trials slice along trials only; index X.eeg instead.")
            key = key[0]
        rows = np.atleast_1d(np.arange(len(self))[key])
        return replace(
            self,
            # A slice of a memory map stays on disk.
            eeg=self.eeg[key if isinstance(key, slice) else rows],
            image_index=self.image_index[rows],
            prompts=self.prompts[rows],
            token_index=None if self.token_index is None else self.token_index[rows],
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        eeg = self.eeg if hasattr(self.eeg, "shape") else self.eeg.get_data("eeg", verbose=False)
        return np.array(eeg, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"PairedTrials(shape={self.shape}, n_images={len(np.unique(self.image_index))})"


def read_prompts(prompt: Any, n_trials: int) -> Array:
    """One checked prompt for each trial, from one text or a sequence of them."""
    prompts = np.asarray(prompt, dtype=object)
    if prompts.shape not in ((), (n_trials,)):
        raise ValueError(
            f"Got {prompts.size} prompts for {n_trials} trials. Pass one text, or a flat list with "
            "one for each trial."
        )
    for trial, text in enumerate(prompts.flat):
        if not isinstance(text, str) or not text.strip():
            where = f" for trial {trial}" if prompts.ndim else ""
            raise ValueError(
                f"prompt must be text that names the target, such as 'plane'; got {text!r}{where}."
            )
    return np.broadcast_to(prompts.astype(str), n_trials).copy()
