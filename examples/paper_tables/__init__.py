"""What the five papers' scripts share: options, training of the baselines, running, and reports.

A script describes each of its paper's tables as a function that yields runs: some methods, data and
a cross-validator. `Paper.main` does the rest. The figures in `published/` are quoted from the
papers that each script names; shares are in percent.
"""

from .baselines import baseline_networks
from .paper import Paper
from .runs import DETECTION, Run, n_weights, score_first, undersample

__all__ = [
    "DETECTION",
    "Paper",
    "Run",
    "baseline_networks",
    "n_weights",
    "score_first",
    "undersample",
]
