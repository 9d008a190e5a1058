"""Find every public estimator, and say how to try it on small simulated data.

A new estimator is covered as soon as it is public. ``sfreq``, ``frequencies``, ``phases``,
``random_state`` and ``max_epochs`` are filled in. If it needs more, such as small sizes, add
``SETTINGS = {"Name": Settings(...)}`` to a module in ``tests/settings/``.
"""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.utils import Bunch
from sklearn.utils.validation import has_fit_parameter

import skeeg
from skeeg.datasets import make_ssvep
from tests import settings

SFREQ = 64.0


@dataclass(frozen=True)
class Settings:
    # Constructor parameters, or a function from the stimuli (a dict) to them.
    params: Mapping | Callable = field(default_factory=dict)
    n_classes: int = 3
    # Turns an array or Epochs into the X that the estimator takes.
    wrap: Callable = lambda eeg: eeg
    # Numeric parameters that rightly change nothing on these data.
    inert: tuple[str, ...] = ()
    # Names of tests that cannot apply, each with the reason.
    exempt: Mapping[str, str] = field(default_factory=dict)


@functools.cache
def trials(n_classes=3):
    """Three sources and a new subject, with four 8 x 64 trials per class each. All read-only."""
    data = make_ssvep(4, n_blocks=4, n_classes=n_classes, sfreq=SFREQ, snr=1.0, random_state=0)
    for name in ("X", "y", "subjects", "blocks"):
        data[name].flags.writeable = False
    return data


@dataclass(frozen=True)
class Case:
    cls: type
    settings: Settings

    @property
    def name(self):
        return self.cls.__name__

    @property
    def data(self):
        return trials(self.settings.n_classes)

    @property
    def parameters(self):
        return inspect.signature(self.cls).parameters

    def make(self, labels=None, **overrides):
        """An unfitted estimator, for the given label of each class."""
        labels = list(self.data.frequencies) if labels is None else labels
        stimuli = {
            "sfreq": overrides.get("sfreq", SFREQ),
            "frequencies": dict(zip(labels, self.data.frequencies.values(), strict=False)),
            "phases": dict(zip(labels, self.data.phases.values(), strict=False)),
        }
        given = self.settings.params
        filled = {**stimuli, "random_state": 0, "max_epochs": 2}
        if self.name == "CWT":  # its frequencies are not stimuli
            del filled["frequencies"]
        filled = {name: value for name, value in filled.items() if name in self.parameters}
        overrides = {name: value for name, value in overrides.items() if name in self.parameters}
        return self.cls(**{**filled, **(given(stimuli) if callable(given) else given), **overrides})

    def fit(self, estimator=None, X=None, y=None):
        """Fit on all of X, which is aligned with ``data``."""
        estimator = self.make() if estimator is None else estimator
        X, y = self.data.X if X is None else X, self.data.y if y is None else y
        return estimator.fit(self.settings.wrap(X), y, **self.subject_params(estimator))

    def subject_params(self, estimator):
        takes = has_fit_parameter(estimator, "subjects") or hasattr(estimator, "steps")
        return {"subjects": self.data.subjects} if takes else {}

    def ready(self, estimator=None, X=None, y=None):
        """Fit, and adapt to the last subject if the method cannot predict otherwise."""
        X, y = self.data.X if X is None else X, self.data.y if y is None else y
        model = self.fit(estimator, X, y)
        if self.needs_adapt:
            rows = np.flatnonzero(self.data.subjects == 4)
            model = model.adapt(self.settings.wrap(X[rows]), np.asarray(y)[rows])
        return model

    def output(self, model, X=None):
        """Probabilities, or the transformed trials, as an array."""
        X = self.settings.wrap(self.data.X if X is None else X)
        return np.asarray(model.predict_proba(X) if is_classifier(model) else model.transform(X))

    @functools.cached_property
    def source(self):
        """Fitted on ``data``. It is shared: do not change it."""
        return self.fit()

    @functools.cached_property
    def needs_adapt(self):
        try:
            self.output(self.source, self.data.X[:1])
        except NotFittedError:
            return True
        return False

    @functools.cached_property
    def reference(self):
        """A model that is ready to predict, and its output on ``data``. Both are shared."""
        model = self.ready() if self.needs_adapt else self.source
        return Bunch(model=model, output=self.output(model))


def _public_estimators():
    for package in skeeg.__all__:
        module = getattr(skeeg, package)
        for value in (getattr(module, name) for name in module.__all__):
            if inspect.isclass(value) and issubclass(value, BaseEstimator):
                yield value


def _all_settings():
    merged = {}
    for found in pkgutil.iter_modules(settings.__path__):
        merged |= importlib.import_module(f"{settings.__name__}.{found.name}").SETTINGS
    return merged


@functools.cache
def all_cases():
    known = _all_settings()
    return [Case(cls, known.get(cls.__name__, Settings())) for cls in _public_estimators()]
