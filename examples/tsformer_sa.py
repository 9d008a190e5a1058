"""TSformer-SA's protocol: calibrate on a new subject's first blocks, and test on their last.

    python examples/tsformer_sa.py                      # small and simulated
    python examples/tsformer_sa.py NEUBCI --task car    # the paper's table 3 and figure 9

TSformer-SA pre-trains on the other subjects, once for all sizes; its rivals have the calibration
blocks alone. The real data set needs a GPU. A stopped run resumes from tsformer-sa-cache.
"""

import argparse
import tempfile

import pandas as pd
from sklearn.metrics import make_scorer

from skeeg import nn
from skeeg.datasets import load_neubci, make_rsvp
from skeeg.erp import HDCA, MDRM
from skeeg.metrics import false_positive_rate, true_positive_rate
from skeeg.model_selection import CalibrationSplit, evaluate
from skeeg.stats import repeated_measures_anova, summary_table
from skeeg.transfer import SubjectTransfer, TargetOnly

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("folder", nargs="?", help="holds the folders Plane, Car and People")
parser.add_argument("--task", default="plane", choices=["plane", "car", "people"])
parser.add_argument("--subjects", type=int, nargs="+", help="by default all")
parser.add_argument("--epochs", type=int, help="of every network; 1 makes a quick check")
options = parser.parse_args()

scratch = tempfile.TemporaryDirectory()
cache = "tsformer-sa-cache" if options.folder else scratch.name
if options.folder:
    data = load_neubci(options.folder, options.subjects, tasks=options.task, cache=cache)
    rivals = [
        nn.MCNN,
        nn.EEGNet,
        nn.LeeNet,
        nn.PLNet,
        nn.PPNN,
        nn.TCNT,
        nn.EEGConformer,
        nn.STSTNet,
    ]
    sizes, epochs, size = (1, 2, 3, 4), "auto", {"recipe": "paper"}
else:
    data = make_rsvp(3, n_blocks=3, sfreq=50, target_rate=0.2, snr=2, random_state=0)
    rivals, sizes, epochs, size = [], (1, 2), 30, {"width": 16, "slice_length": 10}

training = {"sfreq": data.sfreq, "max_epochs": options.epochs or epochs, "random_state": 0}
models = {"HDCA": TargetOnly(HDCA()), "MDRM": TargetOnly(MDRM())}
models |= {rival.__name__: TargetOnly(rival(**training)) for rival in rivals}
models["TSformer-SA"] = nn.TSformerSA(**size, **training)
methods = {name: SubjectTransfer(model, target="last") for name, model in models.items()}
if options.epochs:
    methods["TSformer-SA"].set_params(adapt_params={"max_epochs": options.epochs})
rates = {"TPR": make_scorer(true_positive_rate), "FPR": make_scorer(false_positive_rate)}
study = {"groups": data.groups, "scoring": {"BA": "balanced_accuracy", **rates}, "cache": cache}

tables = []
for n_blocks in sizes:
    # Every size is tested on the same blocks: those that the largest leaves.
    folds = CalibrationSplit(n_blocks).split(data.X, data.y, data.groups)
    cv = ((train, test[data.blocks[test] > max(sizes)]) for train, test in folds)
    tables.append(evaluate(methods, data.X, data.y, cv=cv, **study).assign(blocks=n_blocks))
results = pd.concat(tables)
scratch.cleanup()

print(f"\n{max(sizes)} calibration blocks", "(simulated)" * (not options.folder))
print(summary_table(tables[-1], output="markdown"), end="\n\n")
print(summary_table(results, "BA", by="blocks", output="markdown"))
print(repeated_measures_anova(results, "BA", within=["method", "blocks"])[["F", "df1", "df2", "p"]])
