"""The default decoder for SSVEP."""

from skeeg._base.mains import LineFreq
from skeeg._base.typing import Frequencies, PerClass
from skeeg.ssvep import TransferCCA


def make_ssvep_decoder(
    sfreq: float | None = None,
    frequencies: Frequencies | None = None,
    phases: PerClass | None = None,
    *,
    n_bands: int | None = None,
    line_freq: LineFreq = "auto",
    forgetting: float = 0.0,
) -> TransferCCA:
    """Make the default decoder for SSVEP.

    Fit it on other subjects, with ``subjects=``, and it decodes a new one at once; ``adapt`` it
    to one trial per class, or to trials without labels, and it does far better. A plain ``fit`` on
    one subject works too, with or without labels, and ``partial_fit`` goes on learning during use.

    Parameters
    ----------
    sfreq : float, optional
        The sampling rate in Hz. By default it is read from Epochs.
    frequencies : mapping, sequence or "labels"
        Each label's flicker frequency in Hz, or None for a class without flicker, such as rest.
    phases : mapping or sequence, optional
        Each label's phase in radians. The flicker need not be locked to the trials.
    n_bands : int, optional
        The number of bands. By default five, or as many as fit.
    line_freq : "auto", float or None, default="auto"
        The mains frequency to remove, as in :class:`~skeeg.ssvep.FBCCA`.
    forgetting : float, default=0.0
        The share of the learned weight that ``partial_fit`` loses with each new trial.

    Returns
    -------
    decoder : TransferCCA
        An unfitted classifier.

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> data = make_ssvep(random_state=0)
    >>> new = data.subjects == 4
    >>> source = make_ssvep_decoder(data.sfreq, data.frequencies, data.phases)
    >>> source = source.fit(data.X[~new], data.y[~new], subjects=data.subjects[~new])
    >>> mine = source.adapt(data.X[new][:12], data.y[new][:12])
    >>> mine.predict_proba(data.X[new][12:]).shape
    (36, 12)
    """
    return TransferCCA(
        sfreq, frequencies, phases, n_bands=n_bands, line_freq=line_freq, forgetting=forgetting
    )
