"""PLNet (Zang et al., 2021)."""

from dataclasses import dataclass

from skeeg.nn import modules
from skeeg.nn._core import Auto, NetClassifier, Recipe


@dataclass(kw_only=True, eq=False, repr=False)
class PLNet(NetClassifier):
    """A network for phase-locked responses, with a separate spatial filter for each time step.

    Kernels and the stride keep their duration at any ``sfreq``; without one, 256 Hz is assumed.

    Parameters
    ----------
    n_filters : int, default=8
        The number of temporal filters.
    dropout : float, default=0.5
        The dropout after the spatial filters, and before the classifier.
    sfreq, scaling, max_epochs, batch_size, lr, weight_decay, balance, patience : optional
        As in :class:`NetClassifier`.
    validation_fraction, device, mixed_precision, callbacks, random_state, verbose : optional
        As in :class:`NetClassifier`.

    Attributes
    ----------
    classes_, module_, history_, recipe_, module_params_
        As in :class:`NetClassifier`.

    Notes
    -----
    Weakly known: the layers follow one third-party reproduction, and are not verified against the
    paper. That reproduction reshapes where the idea needs a transposition; here the axes are truly
    exchanged. The final mean over time and the dropout are the reproduction's. Our choices: the
    rate of 256 Hz for its sizes, and the whole training recipe.

    References
    ----------
    Zang, Lin, Liu and Gao (2021). A deep learning method for single-trial EEG classification in
    RSVP task based on spatiotemporal features of ERPs. Journal of Neural Engineering 18, 0460c8.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg.nn import PLNet
    >>> X, y = np.random.default_rng(0).normal(size=(20, 4, 64)), np.arange(20) % 2
    >>> PLNet(sfreq=64, max_epochs=1).fit(X, y).predict_proba(X).shape
    (20, 2)
    """

    module = modules.PLNet
    _recipe = Recipe()

    lr: float | Auto = 5e-3
    n_filters: int = 8
    dropout: float = 0.5
