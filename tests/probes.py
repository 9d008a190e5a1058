"""Stand-ins that show what a study does, also from other processes."""

import copy
import os
import time
from pathlib import Path

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.model_selection import LeaveOneGroupOut


def toy_study(n_subjects=4):
    """The arguments of ``evaluate``: three blocks of eight trials a subject."""
    y = np.tile([0, 1], 12 * n_subjects)
    X = np.random.default_rng(0).normal(size=(len(y), 2, 8)) + y[:, None, None] / 4
    groups = np.indices((n_subjects, 3, 8)).reshape(3, -1)[:2].T + 1
    return {"X": X, "y": y, "groups": groups, "cv": LeaveOneGroupOut()}


def record(log):
    with Path(log).open("a") as file:
        file.write(f"{os.getpid()}\n")


def logged(log):
    """The process of each event so far."""
    return list(map(int, Path(log).read_text().split())) if Path(log).exists() else []


class Probe(ClassifierMixin, BaseEstimator):
    """A threshold that logs its fits. From the third on, they wait for the file ``gate``."""

    def __init__(self, log=None, *, gate=None, shift=0, fail_without=None, how="raise"):
        self.log = log
        self.gate = gate
        self.shift = shift
        self.fail_without = fail_without
        self.how = how

    def fit(self, X, y, subjects=None):
        if self.log:
            record(self.log)
        while self.gate and len(logged(self.log)) > 2 and not Path(self.gate).exists():
            time.sleep(0.02)
        if self.fail_without and self.fail_without not in subjects:
            if self.how == "exit":
                os._exit(1)
            raise RuntimeError(f"no subject {self.fail_without}")
        self.classes_, self.threshold_ = np.unique(y), X.mean() + self.shift
        return self

    def adapt(self, X, y, shift=0):
        adapted = copy.copy(self)
        adapted.threshold_ = (self.threshold_ + X.mean()) / 2 + shift / 10
        return adapted

    def predict(self, X):
        return self.classes_[(X.mean(axis=(1, 2)) > self.threshold_).astype(int)]


class Travelling:
    """Trials that log each arrival in a process."""

    def __init__(self, X, log):
        self.X, self.log, self.shape = X, log, X.shape

    def __len__(self):
        return len(self.X)

    def __getitem__(self, rows):
        return self.X[rows]

    def __setstate__(self, state):
        vars(self).update(state)
        record(self.log)
