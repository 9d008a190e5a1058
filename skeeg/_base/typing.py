"""Type aliases."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# An array, a memory map, mne.Epochs, a list of Epochs, or EEG paired with images.
TrialsLike: TypeAlias = Any

# One value per class: a mapping from label, or a sequence in the order of sorted numeric labels.
PerClass: TypeAlias = Mapping[Any, float] | Sequence[float] | Array
Frequencies: TypeAlias = PerClass | Literal["labels"]

Subjects: TypeAlias = Sequence[Hashable] | Array
Seed: TypeAlias = int | np.random.RandomState | None
