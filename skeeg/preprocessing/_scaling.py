"""Scaling that needs no statistics from other trials."""

import numpy as np

from skeeg._base.estimators import StatelessTransformer
from skeeg._base.linalg import center, standardize
from skeeg._base.params import check_flag, check_real
from skeeg._base.typing import Array


class TrialScaler(StatelessTransformer):
    """Z-score each trial over time, which removes units, offsets and gains.

    A flat channel becomes zero. The planes of a filter bank or wavelet transform are scaled each
    by itself.

    Parameters
    ----------
    per_channel : bool, default=True
        Whether to scale each channel separately. If False, the centred channels of a trial
        share one standard deviation, which keeps the topography.
    clip : float, optional
        Limit the result to this many deviations.

    Examples
    --------
    >>> import numpy as np
    >>> TrialScaler().fit_transform(np.array([[[1e-6, 3e-6], [10.0, 0.0]]]))
    array([[[-1.,  1.],
            [ 1., -1.]]])
    """

    _input_ndims = (3, 4)

    def __init__(self, *, per_channel: bool = True, clip: float | None = None) -> None:
        self.per_channel = per_channel
        self.clip = clip

    def _prepare(self) -> None:
        check_flag("per_channel", self.per_channel)
        if self.clip is not None:
            check_real("clip", self.clip, strict=True)

    def _transform(self, X: Array) -> Array:
        if self.per_channel:
            scaled = standardize(X)
        else:
            scaled = standardize(center(X).reshape(*X.shape[:-2], -1)).reshape(X.shape)
        return scaled if self.clip is None else np.clip(scaled, -self.clip, self.clip)
