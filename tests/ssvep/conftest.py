import pytest

from skeeg.datasets import make_ssvep


@pytest.fixture(scope="package")
def data():
    """Four subjects, five classes. ``train``, with uneven classes, and ``test`` are the last."""
    data = make_ssvep(
        4, n_classes=5, n_channels=5, duration=0.6, sfreq=200, snr=1.5, random_state=3
    )
    data.stimuli = {name: data[name] for name in ("sfreq", "frequencies", "phases")}
    data.old = data.subjects < 4
    X, y = data.X[~data.old], data.y[~data.old]
    data.train, data.test, data.one_shot = (X[:13], y[:13]), (X[13:], y[13:]), (X[:5], y[:5])
    return data
