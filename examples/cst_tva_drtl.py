"""CST-TVA-DRTL's protocol: five folds of each subject, without and with the other subjects.

    python examples/cst_tva_drtl.py                           # small and simulated
    python examples/cst_tva_drtl.py LTRSVP                    # the paper's tables I and II
    python examples/cst_tva_drtl.py TSINGHUA_RSVP --tsinghua

Folds are unbroken stretches with a gap, because trials overlap. The real data sets need a GPU. A
run that is stopped resumes from the folder cst-tva-drtl-cache.
"""

import argparse

from sklearn.pipeline import make_pipeline

from skeeg import nn
from skeeg.datasets import load_physionet_rsvp, load_tsinghua_rsvp, make_rsvp
from skeeg.metrics import true_negative_rate_scorer, true_positive_rate_scorer
from skeeg.model_selection import CalibrationSplit, ContiguousKFold, evaluate
from skeeg.preprocessing import XDAWN
from skeeg.stats import summary_table
from skeeg.transfer import SubjectTransfer

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("folder", nargs="?", help="of LTRSVP, or with --tsinghua of that data set")
parser.add_argument("--tsinghua", action="store_true")
parser.add_argument("--subjects", type=int, nargs="+", help="by default all")
parser.add_argument("--epochs", type=int, help="of every network; 1 makes a quick check")
options = parser.parse_args()

cache = "cst-tva-drtl-cache" if options.folder else None
if options.folder:
    load = load_tsinghua_rsvp if options.tsinghua else load_physionet_rsvp
    data = load(options.folder, options.subjects, cache=cache)
    alone = [nn.DeepConvNet, nn.EEGNet, nn.EEGInception, nn.EEGConformer, nn.STSTNet]
    with_sources = [nn.DANN, nn.ATLDCN, nn.SFSA]
    n_folds, epochs, size = 5, options.epochs, {"recipe": "paper"}
    held_out = {"validation_fraction": 0.25}  # one of the four training parts
else:
    data = make_rsvp(3, n_blocks=1, n_trials=300, sfreq=32, target_rate=0.2, snr=3, random_state=0)
    alone, with_sources = [nn.OCLNN], [nn.DANN]
    n_folds, epochs, size, held_out = 2, options.epochs or 10, {"n_features": 64}, {}

stage = held_out | ({"max_epochs": epochs} if epochs else {})
training = {"sfreq": data.sfreq, "random_state": 0, **stage}
within = {rival.__name__: rival(**training) for rival in alone}
within["CST-TVA"] = make_pipeline(XDAWN(), nn.CSTTVA(**size, **training))
across = {rival.__name__: rival(**training) for rival in with_sources}
across["CST-TVA-DRTL"] = make_pipeline(XDAWN(), nn.CSTTVADRTL(**size, **training))
across = {name: SubjectTransfer(model, "last", stage) for name, model in across.items()}

rates = {"TPR": true_positive_rate_scorer, "TNR": true_negative_rate_scorer}
scoring = {"BA": "balanced_accuracy", **rates, "AUC": "roc_auc"}
for title, methods in {"Subject-dependent": within, "Cross-subject": across}.items():
    cv = CalibrationSplit(cv=ContiguousKFold(n_folds, gap=12), sources=methods is across)
    results = evaluate(
        methods, data.X, data.y, cv=cv, groups=data.groups, scoring=scoring, cache=cache
    )
    print(f"\n{title}", "(simulated)" * (not options.folder))
    print(summary_table(results, correction="bonferroni", output="markdown"))
