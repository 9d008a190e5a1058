"""Canonical correlation with sine references: no training."""

from typing import Self

from numpy.typing import ArrayLike
from sklearn.utils import Tags

from skeeg._base.estimators import all_or_nothing
from skeeg._base.linalg import orthonormal_rows
from skeeg._base.mains import LineFreq
from skeeg._base.typing import Array, Frequencies, PerClass, TrialsLike
from skeeg.ssvep._bank import BandEdges, FilterBankClassifier
from skeeg.ssvep._correlation import canonical_correlations, discount_subharmonics, unshared_bases


class FBCCA(FilterBankClassifier):
    """Filter-bank canonical correlation analysis.

    A class scores the weighted mean, over bands, of the squared canonical correlation between
    the trial and sines at its harmonics [1]_. Trials need no phase locking, and ``fit`` needs no
    labels. If one stimulus is a harmonic of another, as 12 Hz is of 6 Hz, the slower one wins only
    on the evidence of the harmonics that they do not share.

    Parameters
    ----------
    sfreq : float, optional
        The sampling rate in Hz. By default it is read from Epochs.
    frequencies : mapping, sequence or "labels", optional
        Each label's flicker frequency in Hz, or None for a class without flicker. A sequence
        follows the sorted numeric labels, and ``"labels"`` reads the labels themselves as Hz.
    phases : mapping or sequence, optional
        Each label's phase in radians. It matters only to methods that pool classes.
    n_bands : int, optional
        The number of nested bands, from 6, 14, 22, ... Hz up to 90 Hz or 0.45 ``sfreq``; by default
        five, or as many as fit. Band m has the weight ``m ** -1.25 + 0.25``. 0 filters nothing.
    bands : list of (low, high), optional
        Edges in Hz, in place of ``n_bands``.
    line_freq : "auto", float or None, default="auto"
        The mains frequency in Hz. Its first three harmonics are regressed out of every trial,
        allowing for a drift of 0.1 Hz. ``"auto"`` removes both 50 and 60 Hz, and None leaves hum
        in. A stimulus that flickers at or near a mains line is spared. A line that aliases to
        under 65 Hz is removed only if the trials given to ``fit`` show it.
    n_harmonics : int, optional
        The harmonics in each sine reference; by default five. Any at or above the Nyquist frequency
        are left out.
    squared : bool, default=True
        Whether to square each band's correlation, keeping its sign, before the bands are averaged.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    bands_ : tuple of (low, high)
        The band edges in use.
    mains_ : tuple of (float, int)
        Each mains line that is removed: its frequency in Hz after aliasing, and the number of
        polynomials that describe its amplitude over a trial.
    rest_score_ : float or None
        The score of a class without flicker, which wins if no flicker scores higher. It is the
        threshold that best separates the training trials, held out where a method learns from them.
    bases_ : ndarray of shape (n_classes, 2 * n_harmonics, n_times)
        An orthonormal basis of each class's references.

    References
    ----------
    .. [1] Chen, Wang, Gao, Jung and Gao (2015). Filter bank canonical correlation analysis for
       implementing a high-speed SSVEP-based brain-computer interface. Journal of Neural
       Engineering 12(4).

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> data = make_ssvep(n_subjects=1, random_state=0)
    >>> model = FBCCA(data.sfreq, data.frequencies).fit(data.X, data.y)
    >>> model.decision_function(data.X[:5]).shape
    (5, 12)
    """

    _needs_labels = False
    _allows_rest = _phase_blind = _ignores_phases = _gain_free = True

    # By class code. A model saved by 0.1.0 has none.
    _unshared_bases_: dict[int, Array] | None = None

    def __init__(
        self,
        sfreq: float | None = None,
        frequencies: Frequencies | None = None,
        phases: PerClass | None = None,
        *,
        n_bands: int | None = None,
        bands: BandEdges | None = None,
        line_freq: LineFreq = "auto",
        n_harmonics: int | None = None,
        squared: bool = True,
    ) -> None:
        super().__init__(
            sfreq, frequencies, phases, n_bands=n_bands, bands=bands, line_freq=line_freq
        )
        self.n_harmonics = n_harmonics
        self.squared = squared

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        return tags

    @all_or_nothing
    def fit(self, X: TrialsLike, y: ArrayLike | None = None) -> Self:
        """Note the shape of the trials, and build the references.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : array of shape (n_trials,), optional
            Their labels, which a class without flicker needs. Without them, the classes are the
            keys of ``frequencies``, or 0, 1, 2, ... if it is a sequence.

        Returns
        -------
        self : object
            The fitted classifier.
        """
        return self._fit(X, y)

    def _learn(self, X: Array, codes: Array) -> None:
        sines = self._references()
        self.bases_ = orthonormal_rows(sines)
        self._unshared_bases_ = unshared_bases(sines, self.frequencies_)

    def _band_scores(self, banded: Array) -> Array:
        correlations = canonical_correlations(banded, self.bases_)
        if not self._unshared_bases_:
            return correlations
        # Unfiltered noise is strongest at low frequencies, so it counts as fewer samples.
        n_samples = self._n_independent_samples() * (1.0 if self.bands_ else 0.75)
        return discount_subharmonics(correlations, banded, self._unshared_bases_, n_samples)


class CCA(FBCCA):
    """Canonical correlation analysis of the unfiltered trial.

    A class scores the largest canonical correlation between the trial and sines at its
    harmonics [1]_. ``fit`` needs no labels.

    Parameters
    ----------
    sfreq, frequencies, phases, bands, line_freq, n_harmonics : optional
        As in :class:`FBCCA`.
    n_bands : int, default=0
        The number of bands, as in :class:`FBCCA`. 1 removes drift first.

    Attributes
    ----------
    classes_, bands_, mains_
        As in :class:`FBCCA`.

    References
    ----------
    .. [1] Lin, Zhang, Wu and Gao (2006). Frequency recognition based on canonical correlation
       analysis for SSVEP-based BCIs. IEEE Transactions on Biomedical Engineering 53(12).

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> data = make_ssvep(n_subjects=1, random_state=0)
    >>> CCA(data.sfreq, data.frequencies).fit(data.X, data.y).predict(data.X).shape
    (48,)
    """

    def __init__(
        self,
        sfreq: float | None = None,
        frequencies: Frequencies | None = None,
        phases: PerClass | None = None,
        *,
        n_bands: int | None = 0,
        bands: BandEdges | None = None,
        line_freq: LineFreq = "auto",
        n_harmonics: int | None = None,
    ) -> None:
        super().__init__(
            sfreq,
            frequencies,
            phases,
            n_bands=n_bands,
            bands=bands,
            line_freq=line_freq,
            n_harmonics=n_harmonics,
            squared=False,
        )
