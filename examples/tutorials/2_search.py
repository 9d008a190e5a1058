"""
Search for parameters
=====================

Tune an SSVEP classifier with scikit-learn's ``GridSearchCV``, and score the choice on blocks that
the search has not seen. The data are **simulated**.
"""

# %%
# One subject, eight blocks
# -------------------------
# A block has one trial of each of the 12 classes. The spectra show two of them.

# sphinx_gallery_thumbnail_number = 2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut
from sklearn.pipeline import Pipeline

from skeeg.datasets import make_ssvep
from skeeg.plotting import plot_spectrum
from skeeg.preprocessing import Window
from skeeg.ssvep import TDCA

data = make_ssvep(n_subjects=1, n_blocks=8, duration=2, snr=1, random_state=0)
shown = np.isin(data.y, [1, 8])
names = [f"{data.frequencies[label]:.1f} Hz" for label in data.y[shown]]
plot_spectrum(data.X[shown], names, sfreq=data.sfreq)

# %%
# The search
# ----------
# Any step of a Pipeline can be searched: here the length of the window, and the number of bands of
# :class:`~skeeg.ssvep.TDCA`. Each fold leaves out a whole block.

tdca = TDCA(sfreq=data.sfreq, frequencies=data.frequencies, phases=data.phases)
pipeline = Pipeline([("window", Window(sfreq=data.sfreq)), ("tdca", tdca)])
grid = {"window__stop": [0.2, 0.4, 0.6, 0.8], "tdca__n_bands": [1, 3, 5]}

train = data.blocks <= 4
search = GridSearchCV(pipeline, grid, cv=LeaveOneGroupOut())
search.fit(data.X[train], data.y[train], groups=data.blocks[train])

scores = pd.DataFrame(search.cv_results_["params"])
scores["accuracy"] = search.cv_results_["mean_test_score"]
curves = scores.pivot(index="window__stop", columns="tdca__n_bands", values="accuracy")
curves.plot(marker="o", xlabel="window (s)", ylabel="cross-validated accuracy")
plt.legend(title="bands")
plt.show()

# %%
# Score the choice on new blocks
# ------------------------------
# The best of many cross-validated scores is biased upwards. Report the score on the four blocks
# that took no part in the search.

print(search.best_params_)
print(f"In the search: {search.best_score_:.2f}")
print(f"On new blocks: {search.score(data.X[~train], data.y[~train]):.2f}")

# %%
# :doc:`/protocols` shows how to search over subjects, and how to tune the adaptation of a
# pre-trained model without training it again.
