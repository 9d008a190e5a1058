"""TFF-Former's protocol: decode RSVP and SSVEP with no calibration, leaving one subject out.

    python examples/tff_former.py                       # both tables, small and simulated
    python examples/tff_former.py NEUBCI                # table 1, on the search for people
    python examples/tff_former.py BENCHMARK --ssvep     # table 2, with 40 classes

The real data sets need a GPU. A run that is stopped resumes from the folder tff-former-cache.
"""

import argparse
from typing import Any

from sklearn.metrics import make_scorer
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from skeeg import nn
from skeeg.datasets import load_benchmark, load_neubci, make_rsvp, make_ssvep
from skeeg.erp import HDCA, MDRM
from skeeg.metrics import false_positive_rate, true_positive_rate
from skeeg.model_selection import evaluate
from skeeg.preprocessing import Bandpass
from skeeg.ssvep import CCA, FBCCA
from skeeg.stats import repeated_measures_anova, summary_table

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("folder", nargs="?", help="of NeuBCI, or with --ssvep of the Benchmark")
parser.add_argument("--ssvep", action="store_true")
parser.add_argument("--subjects", type=int, nargs="+", help="by default all")
parser.add_argument("--epochs", type=int, help="of every network; 1 makes a quick check")
options = parser.parse_args()

cache = "tff-former-cache" if options.folder else None
training = {"max_epochs": options.epochs or ("auto" if options.folder else 25), "random_state": 0}
size = {"recipe": "paper"} if options.folder else {"width": 16, "slice_length": 8, "lr": 5e-3}


def report(title: str, data: Bunch, methods: dict[str, Any], scoring: dict[str, Any]) -> None:
    cv = LeaveOneGroupOut()
    results = evaluate(
        methods, data.X, data.y, cv=cv, groups=data.groups, scoring=scoring, cache=cache
    )
    print(f"\n{title}", "(simulated)" * (not options.folder))
    print(summary_table(results, output="markdown"))
    print(repeated_measures_anova(results, next(iter(scoring)))[["F", "df1", "df2", "p"]])


if not options.ssvep:
    if options.folder:
        data = load_neubci(options.folder, options.subjects, tasks="people", cache=cache)
        rivals = [nn.OCLNN, nn.MCNN, nn.EEGNet, nn.LeeNet, nn.PLNet, nn.PPNN, nn.TCNT]
    else:
        data, rivals = (
            make_rsvp(3, n_blocks=2, sfreq=64, target_rate=0.15, snr=2, random_state=0),
            [],
        )
    methods = {"HDCA": HDCA(), "MDRM": MDRM()}
    methods |= {rival.__name__: rival(sfreq=data.sfreq, **training) for rival in rivals}
    methods["TFF-Former"] = nn.TFFFormer(**size, **training)
    rates = {"TPR": make_scorer(true_positive_rate), "FPR": make_scorer(false_positive_rate)}
    report("RSVP", data, methods, {"BA": "balanced_accuracy", **rates, "F1": "f1"})

if options.ssvep or not options.folder:
    if options.folder:
        data = load_benchmark(options.folder, options.subjects, duration=2, channels="all")
        networks = {"Compact-CNN": nn.CompactCNN(sfreq=data.sfreq, **training)}
        networks["TCN-T"] = nn.TCNT(sfreq=data.sfreq, **training)
    else:
        data, networks = (
            make_ssvep(3, n_blocks=12, n_classes=4, sfreq=64, snr=0.6, random_state=0),
            {},
        )
    networks["TFF-Former"] = nn.TFFFormer(**size, **training)
    band = Bandpass(6, min(90, 0.45 * data.sfreq), sfreq=data.sfreq)
    methods = {
        "CCA": CCA(data.sfreq, data.frequencies),
        "FBCCA": FBCCA(data.sfreq, data.frequencies),
    }
    methods |= {name: make_pipeline(band, network) for name, network in networks.items()}
    report("SSVEP", data, methods, {"accuracy": "accuracy"})
