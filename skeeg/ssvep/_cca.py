"""Canonical correlation with sine references: no training."""

from skeeg._base.linalg import orthonormal_rows
from skeeg._base.typing import Array, Frequencies, PerClass
from skeeg.ssvep._bank import BandEdges, FilterBankClassifier
from skeeg.ssvep._correlation import canonical_correlations
from skeeg.ssvep._docs import fill_doc


@fill_doc
class FBCCA(FilterBankClassifier):
    """Filter-bank canonical correlation analysis.

    A class scores the weighted mean, over bands, of the squared canonical correlation between
    the trial and sines at its harmonics [1]_. ``fit`` learns only the labels and the shape, so
    trials need no phase locking.

    Parameters
    ----------
    %(stimuli)s
    %(bands)s
    %(n_harmonics)s
    %(squared)s

    Attributes
    ----------
    %(attributes)s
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

    def __init__(
        self,
        sfreq: float | None = None,
        frequencies: Frequencies | None = None,
        phases: PerClass | None = None,
        *,
        n_bands: int | None = None,
        bands: BandEdges | None = None,
        n_harmonics: int | None = None,
        squared: bool = True,
    ) -> None:
        super().__init__(sfreq, frequencies, phases, n_bands=n_bands, bands=bands)
        self.n_harmonics = n_harmonics
        self.squared = squared

    def _learn(self, X: Array, codes: Array) -> None:
        self.bases_ = orthonormal_rows(self._references())

    def _band_scores(self, banded: Array) -> Array:
        return canonical_correlations(banded, self.bases_)


@fill_doc
class CCA(FBCCA):
    """Canonical correlation analysis of the unfiltered trial.

    A class scores the largest canonical correlation between the trial and sines at its
    harmonics [1]_. ``fit`` learns only the labels and the shape.

    Parameters
    ----------
    %(stimuli)s
    n_bands : int, default=0
        The number of bands, as in :class:`FBCCA`. 1 removes drift first.
    bands : list of (low, high), optional
        Edges in Hz, in place of ``n_bands``.
    %(n_harmonics)s

    Attributes
    ----------
    %(attributes)s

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
        n_harmonics: int | None = None,
    ) -> None:
        super().__init__(
            sfreq,
            frequencies,
            phases,
            n_bands=n_bands,
            bands=bands,
            n_harmonics=n_harmonics,
            squared=False,
        )
