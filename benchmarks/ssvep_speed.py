"""SSVEP classifiers against MetaBCI and meegkit: 40 classes, 9 channels, 1 s at 250 Hz, 5 bands.

Filtering and input checks are included. MetaBCI gets skeeg's filters, which are cheaper than
those of its demonstrations.
"""

import warnings
from functools import partial
from typing import Any

import numpy as np
from meegkit.trca import TRCA as MeegkitTRCA
from metabci.brainda.algorithms import decomposition as metabci
from metabci.brainda.algorithms.transfer_learning import SAME as MetaSAME

from benchmarks.timing import best_times, paired_times
from skeeg._base.filters import Design, sections, ssvep_bands
from skeeg.datasets import make_ssvep
from skeeg.recipes import make_os_ssvep
from skeeg.ssvep import ETRCA, FBCCA, TDCA

SFREQ, N_TIMES, N_DELAYS = 250, 250, 5
DATA = make_ssvep(1, n_blocks=6, n_classes=40, n_channels=9, duration=1.02, random_state=0)
STIMULI = {name: DATA[name] for name in ("sfreq", "frequencies", "phases")}
HERTZ = np.array(list(DATA.frequencies.values()))
# MetaBCI's TDCA wants its delays as extra samples.
LONG, X, Y = DATA.X, np.ascontiguousarray(DATA.X[..., :N_TIMES]), DATA.y
BANDS = ssvep_bands(SFREQ, 5)
BANK = {
    "filterbank": sections(Design(BANDS, SFREQ)),
    "filterweights": np.arange(1, 6) ** -1.25 + 0.25,
}
SINES = metabci.generate_cca_references(HERTZ, SFREQ, N_TIMES / SFREQ, n_harmonics=5)


def report(task: str, ours: Any, theirs: Any) -> None:
    mine, peer = best_times(ours, theirs, rounds=2)
    print(f"{task}: {peer / mine:.0f} times faster ({1e3 * mine:.2f} ms)", flush=True)


def compare(name: str, ours: Any, peer: Any, trials: np.ndarray, **fit_params: Any) -> None:
    """``trials`` are the same trials, laid out for the peer."""
    axis = 2 if isinstance(peer, MeegkitTRCA) else 0
    train, test, one = (
        trials.take(range(*rows), axis) for rows in ((200,), (200, 240), (200, 201))
    )
    report(
        f"{name}, fit 200 trials",
        lambda: ours.fit(X[:200], Y[:200]),
        lambda: peer.fit(train.copy(), Y[:200], **fit_params),
    )
    report(f"{name}, predict 40", lambda: ours.predict(X[200:]), lambda: peer.predict(test))
    report(f"{name}, predict one", lambda: ours.predict(X[200:201]), lambda: peer.predict(one))


def compare_one_shot() -> None:
    source = (
        make_os_ssvep(**STIMULI, random_state=0)
        .set_params(net__max_epochs=1)
        .fit(X[40:80], Y[40:80])
    )
    trca, tdca = (
        metabci.FBTRCA(**BANK),
        metabci.FBTDCA(**BANK, padding_len=N_DELAYS, n_components=8),
    )

    def fit_peers() -> None:
        artificial, labels = (
            MetaSAME(fs=SFREQ, flist=HERTZ, n_Aug=3).fit(LONG[:40], Y[:40]).augment()
        )
        trials, labels = np.concatenate([LONG[:40], artificial]), np.concatenate([Y[:40], labels])
        trca.fit(trials[..., :N_TIMES], labels)
        tdca.fit(trials, labels, Yf=SINES)

    report("make_os_ssvep / MetaBCI, adapt", lambda: source.adapt(X[:40], Y[:40]), fit_peers)
    mine = source.adapt(X[:40], Y[:40])
    report(
        "make_os_ssvep / MetaBCI, predict one",
        lambda: mine.predict(X[200:201]),
        lambda: (trca.predict(X[200:201]), tdca.predict(LONG[200:201])),
    )


def compare_mains_removal() -> None:
    for method in (ETRCA, TDCA, FBCCA):
        models = [method(**STIMULI, line_freq=each) for each in ("auto", None)]
        tasks = {
            "fit 200 trials": [partial(model.fit, X[:200], Y[:200]) for model in models],
            "predict 40": [partial(model.predict, X[200:]) for model in models],
            "predict one": [partial(model.predict, X[200:201]) for model in models],
        }
        for task, (removing, plain) in tasks.items():
            (ratio,) = paired_times(removing, unit=plain, rounds=5)
            print(f"{method.__name__}, {task}: {ratio:.2f} times as long with mains removal")


def main() -> None:
    warnings.simplefilter("ignore")
    tdca = metabci.FBTDCA(**BANK, padding_len=N_DELAYS, n_components=8)
    compare("ETRCA / MetaBCI", ETRCA(SFREQ), metabci.FBTRCA(**BANK), X)
    compare("TDCA / MetaBCI", TDCA(**STIMULI), tdca, LONG, Yf=SINES)
    compare("FBCCA / MetaBCI", FBCCA(**STIMULI), metabci.FBSCCA(**BANK), X, Yf=SINES)
    edges = [[(low, high), (low - 2, high + 10)] for low, high in BANDS]
    compare("ETRCA / meegkit", ETRCA(SFREQ), MeegkitTRCA(SFREQ, edges, ensemble=True), X.T)
    compare_one_shot()
    compare_mains_removal()


if __name__ == "__main__":
    main()
