"""
A table for a paper
===================

Compare four methods on the same folds, and get a table with significance tests, as Markdown or
LaTeX. The data are **simulated**, so the ranking says nothing about real EEG.
"""

# %%
# Methods and protocol
# --------------------
# :class:`~skeeg.model_selection.CalibrationSplit` makes each subject in turn the new one. It
# trains on all the others and on the new subject's first blocks, and tests on the rest.
# :class:`~skeeg.transfer.SubjectTransfer` turns that into ``fit`` and ``adapt``, and
# :class:`~skeeg.transfer.TargetOnly` marks a method that ignores the other subjects.

import matplotlib.pyplot as plt
import pandas as pd

from skeeg.datasets import make_ssvep
from skeeg.model_selection import CalibrationSplit, evaluate
from skeeg.plotting import plot_comparison, plot_score_curve
from skeeg.recipes import make_ssvep_decoder
from skeeg.ssvep import FBCCA, MsCCA, StCCA
from skeeg.stats import repeated_measures_anova, summary_table
from skeeg.transfer import SubjectTransfer, TargetOnly

data = make_ssvep(n_subjects=8, n_blocks=4, duration=0.8, snr=0.2, random_state=0)
stimuli = {"sfreq": data.sfreq, "frequencies": data.frequencies, "phases": data.phases}
methods = {
    "FBCCA": FBCCA(data.sfreq, data.frequencies),
    "msCCA": SubjectTransfer(TargetOnly(MsCCA(**stimuli)), target="last"),
    "stCCA": SubjectTransfer(StCCA(**stimuli), target="last"),
    "default": SubjectTransfer(make_ssvep_decoder(**stimuli), target="last"),
}
study = {"cv": CalibrationSplit(n_blocks=1), "groups": data.groups, "scoring": "accuracy"}

# %%
# Evaluate
# --------
# :func:`~skeeg.model_selection.evaluate` gives a row for each method and subject. For a long
# study, add ``n_jobs=-1``, and ``cache="folder"`` so that it resumes after an interruption.

runs = []
for seconds in (0.4, 0.6, 0.8):
    X = data.X[..., : round(seconds * data.sfreq)]
    runs.append(evaluate(methods, X, data.y, verbose=False, **study).assign(seconds=seconds))
results = pd.concat(runs)

_, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.8))
plot_comparison(results.query("seconds == 0.6"), "accuracy", ax=left).set_title("At 0.6 s")
plot_score_curve(results, "seconds", "accuracy", ax=right).set_title("By window length")
plt.show()

# %%
# The table
# ---------
# Mean ± standard deviation over subjects. Stars mark paired t-tests against the last method, with
# Holm's correction.

summary_table(results, by="seconds")

# %%
# The same as LaTeX:

print(summary_table(results, by="seconds", output="latex"))

# %%
# A repeated-measures ANOVA tests both factors:

repeated_measures_anova(results, "accuracy", within=["method", "seconds"]).round(3)

# %%
# :doc:`/papers` lists the scripts that run each of the five papers' protocols on its data sets.
