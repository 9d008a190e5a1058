"""Ready compositions. Each is built from public estimators, so every part can be searched."""

from sklearn.decomposition import PCA
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import LinearSVC

from skeeg import nn
from skeeg._base.typing import Frequencies, PerClass, Seed
from skeeg.ensemble import ScoreFusion
from skeeg.preprocessing import XDAWN
from skeeg.ssvep import ETRCA, SAME, TDCA
from skeeg.transfer import TargetOnly, TransferPipeline

__all__ = ["make_os_ssvep"]


def make_os_ssvep(
    sfreq: float | None = None,
    frequencies: Frequencies | None = None,
    phases: PerClass | None = None,
    n_bands: int | None = None,
    random_state: Seed = None,
) -> ScoreFusion:
    """Make the one-shot SSVEP method of Deng, Ji, Wang and Zhou.

    It fuses :class:`~skeeg.nn.CSDuDoFN`, trained on other subjects, with eTRCA and TDCA, fitted
    on the new subject's trials after :class:`~skeeg.ssvep.SAME`. It predicts only after ``adapt``.
    Scores are fused as in the authors' release; for the rule in the paper's text, call
    ``set_params(scaling="minmax", weights=None)``.

    Parameters
    ----------
    sfreq : float, optional
        The sampling rate in Hz. By default it is read from Epochs.
    frequencies : mapping, sequence or "labels"
        Each label's flicker frequency in Hz.
    phases : mapping or sequence
        Each label's phase in radians.
    n_bands : int, optional
        The number of bands of eTRCA and TDCA. The network takes at most three.
    random_state : int or RandomState, optional
        The seed of the network and of the artificial trials.

    Returns
    -------
    fusion : ScoreFusion
        With the members ``"net"``, ``"etrca"`` and ``"tdca"``.

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> data = make_ssvep(n_blocks=2, duration=0.5, random_state=0)
    >>> new = data.subjects == 4
    >>> source = make_os_ssvep(data.sfreq, data.frequencies, data.phases, random_state=0)
    >>> source = source.set_params(net__max_epochs=1)
    >>> source = source.fit(data.X[~new], data.y[~new], subjects=data.subjects[~new])
    >>> source.adapt(data.X[new][:12], data.y[new][:12]).predict(data.X[new][12:]).shape
    (12,)
    """
    net = nn.CSDuDoFN(
        sfreq=sfreq,
        frequencies=frequencies,
        phases=phases,
        n_bands=None if n_bands is None else min(n_bands, 3),
        random_state=random_state,
    )
    members: list[tuple[str, object]] = [("net", net)]
    for name, method in (("etrca", ETRCA), ("tdca", TDCA)):
        classifier = method(sfreq, frequencies, phases, n_bands=n_bands)
        augmented = SAME(classifier, sfreq, frequencies, phases, random_state=random_state)
        members.append((name, TargetOnly(augmented)))
    return ScoreFusion(members, weights=[1, 0.5, 0.5])
