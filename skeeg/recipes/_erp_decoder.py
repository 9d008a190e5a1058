"""The default decoder for RSVP and P300."""

from skeeg.erp import TransferLDA
from skeeg.erp._class_prior import ClassPrior
from skeeg.preprocessing import ChannelScaler, Resample
from skeeg.transfer import TransferPipeline

# Evoked responses have little above 15 Hz.
_ERP_SFREQ = 32.0


def make_erp_decoder(
    sfreq: float | None = None, *, prior: ClassPrior = None, forgetting: float = 0.0
) -> TransferPipeline:
    """Make the default decoder for RSVP and P300.

    Fit it on other subjects, with ``subjects=``, and it decodes a new one at once; ``adapt`` it
    to calibration trials, with or without labels, and it does better. ``partial_fit`` goes on
    learning during use. A plain ``fit`` on one subject works too. After ``adapt``,
    ``decoder["lda"].source_trust_`` and ``.source_lag_`` say how well the other subjects fit.

    Parameters
    ----------
    sfreq : float, optional
        The sampling rate in Hz. By default it is read from Epochs.
    prior : float, sequence of float or mapping, optional
        The class shares that the probabilities assume: a mapping from label to share, such as
        ``{"Target": 1 / 6}``, the shares of the sorted labels, or that of the last. By default,
        the shares among the training trials, or the calibration trials once adapted. With rare
        targets ``predict`` then seldom returns one; 0.5 gives the best balanced accuracy.
    forgetting : float, default=0.0
        The share of the learned weight that ``partial_fit`` drops with each new trial, so that it
        follows drift: 0.001 remembers about 1,000 trials.

    Returns
    -------
    decoder : TransferPipeline
        With the steps ``"resample"`` (to 32 Hz), ``"scale"``
        (:class:`~skeeg.preprocessing.ChannelScaler`) and ``"lda"``
        (:class:`~skeeg.erp.TransferLDA`).

    Examples
    --------
    >>> from skeeg.datasets import make_rsvp
    >>> data = make_rsvp(n_blocks=2, random_state=0)
    >>> new = data.subjects == 4
    >>> source = make_erp_decoder(data.sfreq)
    >>> source = source.fit(data.X[~new], data.y[~new], subjects=data.subjects[~new])
    >>> mine = source.adapt(data.X[new][:250], data.y[new][:250])
    >>> mine.predict_proba(data.X[new][250:]).shape
    (250, 2)
    """
    rate = min(_ERP_SFREQ, sfreq or _ERP_SFREQ)
    return TransferPipeline(
        [
            ("resample", Resample(rate, sfreq)),
            ("scale", ChannelScaler(joint=True, forgetting=forgetting)),
            ("lda", TransferLDA(prior=prior, sfreq=rate, forgetting=forgetting)),
        ]
    )
