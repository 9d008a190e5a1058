"""Decode simulated SSVEP and RSVP: a Pipeline, a search and a cross-subject protocol for each."""

from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

from skeeg.datasets import make_rsvp, make_ssvep
from skeeg.erp import HDCA
from skeeg.model_selection import CalibrationSplit
from skeeg.preprocessing import Bandpass, Window
from skeeg.recipes import make_erp_decoder, make_ssvep_decoder
from skeeg.ssvep import TDCA
from skeeg.transfer import SubjectTransfer

by_block = LeaveOneGroupOut()

print("SSVEP: 12 flickering keys (simulated), accuracy")
data = make_ssvep(random_state=0)
stimuli = {"sfreq": data.sfreq, "frequencies": data.frequencies, "phases": data.phases}
one = data.subjects == 1

pipeline = make_pipeline(Window(0, 0.8, sfreq=data.sfreq), TDCA(**stimuli))
search = GridSearchCV(pipeline, {"tdca__n_delays": [0, 2, 5]}, cv=by_block)
search.fit(data.X[one], data.y[one], groups=data.blocks[one])
print(f"  one subject, best of a search {search.best_params_}: {search.best_score_:.2f}")

scores = cross_val_score(
    SubjectTransfer(make_ssvep_decoder(**stimuli), target="last"),
    data.X,
    data.y,
    cv=CalibrationSplit(n_blocks=1),
    groups=data.groups,
    params={"subjects": data.subjects},
)
print(f"  new subjects, after one look at each key: {scores.mean():.2f}")

print("RSVP: 4% targets among ten images a second (simulated), ROC AUC")
data = make_rsvp(random_state=0)
one = data.subjects == 1

pipeline = make_pipeline(Bandpass(0.5, 15, sfreq=data.sfreq), HDCA())
search = GridSearchCV(pipeline, {"hdca__n_windows": [5, 10, 20]}, cv=by_block, scoring="roc_auc")
search.fit(data.X[one], data.y[one], groups=data.blocks[one])
print(f"  one subject, best of a search {search.best_params_}: {search.best_score_:.2f}")

protocol = {"scoring": "roc_auc", "params": {"subjects": data.subjects}}
decoder = make_erp_decoder(data.sfreq)
scores = cross_val_score(
    decoder, data.X, data.y, cv=LeaveOneGroupOut(), groups=data.subjects, **protocol
)
print(f"  new subjects, without calibration: {scores.mean():.2f}")

adapting = SubjectTransfer(decoder, target="last")
scores = cross_val_score(
    adapting, data.X, data.y, cv=CalibrationSplit(n_blocks=1), groups=data.groups, **protocol
)
print(f"  new subjects, after one block of 25 s: {scores.mean():.2f}")
