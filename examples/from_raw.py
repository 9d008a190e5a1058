"""From continuous recordings with annotations to a default decoder in a file.

    python examples/from_raw.py                    # simulated recordings of both paradigms
    python examples/from_raw.py RUN... --target Target --other NonTarget
    python examples/from_raw.py RUN... --frequencies 8 10 12 rest

The runs are one subject's, in any format that MNE reads. With --frequencies they are decoded as
SSVEP: give one for each annotation, in sorted order. The decoder is written to decoder.skops.
"""

import argparse
from typing import Any

import mne
import numpy as np

from skeeg import persistence
from skeeg.model_selection import ContiguousKFold, evaluate
from skeeg.recipes import make_erp_decoder, make_ssvep_decoder

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("runs", nargs="*")
parser.add_argument("--target", default="Target", help="ERP: the annotation of a target's onset")
parser.add_argument("--other", default="NonTarget", help="ERP: that of the other stimuli")
parser.add_argument("--frequencies", nargs="+", help='SSVEP: in Hz, or "rest" for no flicker')
parser.add_argument("--phases", nargs="+", type=float, help="SSVEP: in radians, if they are known")
parser.add_argument("--annotations", nargs="+", help="SSVEP: those that mark trials, if not all")
parser.add_argument("--duration", type=float, default=1.0, help="the seconds of a trial")
options = parser.parse_args()
mne.set_log_level("WARNING")


def cut(runs: list[mne.io.BaseRaw], names: list[str], start: float) -> tuple[Any, np.ndarray, int]:
    """Each run's Epochs, all labels, and the number of later trials that a trial overlaps."""
    parts, overlap = [], 0
    for raw in runs:
        events, _ = mne.events_from_annotations(raw, {name: i for i, name in enumerate(names)})
        stop = start + options.duration - 1 / raw.info["sfreq"]
        parts.append(mne.Epochs(raw, events, tmin=start, tmax=stop, baseline=None, preload=True))
        interval = np.diff(events[:, 0]).min() / raw.info["sfreq"]
        overlap = max(overlap, int(options.duration / interval))
    # The labels come from the Epochs, since MNE may have dropped some events.
    return parts, np.concatenate([epochs.events[:, 2] for epochs in parts]), overlap


def decode(runs: list[mne.io.BaseRaw], frequencies: list[str] | None) -> None:
    found = {name for raw in runs for name in raw.annotations.description}
    found = {name for name in found if not name.upper().startswith(("BAD", "EDGE"))}
    found = sorted(found, key=float if all(n.replace(".", "").isdigit() for n in found) else str)
    if frequencies:
        names = options.annotations or found
        if len(names) != len(frequencies):
            parser.error(f"give one frequency for each of {names}, or choose with --annotations")
        hertz = [None if each == "rest" else float(each) for each in frequencies]
        # The decoder removes drift and mains hum itself. The response takes 0.14 s to start.
        decoder, scoring, start = make_ssvep_decoder(None, hertz, options.phases), "accuracy", 0.14
    else:
        names = [options.other, options.target]
        if not set(names) <= set(found):
            parser.error(
                f"the annotations are {found}: pass --target and --other, or --frequencies"
            )
        for raw in runs:
            raw.filter(0.5, 15)  # before cutting: one second is too short for a 0.5 Hz edge
        decoder, scoring, start = make_erp_decoder(prior=0.5), "roc_auc", 0.0

    parts, y, overlap = cut(runs, names, start)
    # The folds are unbroken stretches, far enough apart to share no sample.
    scores = evaluate(decoder, parts, y, cv=ContiguousKFold(4, gap=overlap), scoring=scoring)
    title = "Accuracy" if frequencies else "ROC AUC"
    print(f"{title}: {scores[scoring].mean():.2f} ± {scores[scoring].std():.2f}")

    persistence.save(decoder.fit(parts, y), "decoder.skops")
    best = persistence.load("decoder.skops").predict_proba(parts[0][0])[0]
    print(f"The first trial is {names[best.argmax()]} with probability {best.max():.2f}")


def simulate(onsets: np.ndarray, names: np.ndarray, respond: Any) -> list[mne.io.BaseRaw]:
    """One run of noise and mains hum, with ``respond(seconds, name)`` added after each onset."""
    sfreq = 200
    times = np.arange((onsets[-1] + 3) * sfreq) / sfreq
    response = sum(respond(times - onset, name) for onset, name in zip(onsets, names, strict=True))
    noise = rng.normal(scale=10, size=(4, len(times))) + 20 * np.sin(2 * np.pi * 50 * times)
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz"], sfreq, "eeg")
    raw = mne.io.RawArray((np.outer([1, 2, 3, 1], response) + noise) * 1e-6, info)
    return [raw.set_annotations(mne.Annotations(onsets, 0, names))]


def flicker(seconds: np.ndarray, name: str) -> np.ndarray:
    return np.sin(2 * np.pi * float(name) * seconds) * (np.abs(seconds - 0.75) < 0.75)


def p300(seconds: np.ndarray, name: str) -> np.ndarray | float:
    return np.exp(-0.5 * ((seconds - 0.35) / 0.06) ** 2) if name == options.target else 0.0


if options.runs:
    decode([mne.io.read_raw(path, preload=True) for path in options.runs], options.frequencies)
else:
    rng = np.random.default_rng(0)
    print("SSVEP, four keys (simulated)")
    keys = ["8", "9.5", "11", "13"]
    decode(simulate(np.arange(2, 66, 2), np.tile(keys, 8), flicker), keys)
    print("RSVP, ten images a second (simulated)")
    images = np.where(rng.random(1180) < 0.08, options.target, options.other)
    decode(simulate(2 + np.arange(1180) / 10, images, p300), None)
