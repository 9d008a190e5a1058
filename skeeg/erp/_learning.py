"""The second stage of TransferLDA: the state that it keeps of one subject, and how that changes.

Equation numbers refer to docs/transfer-lda.md.
"""

import math
from typing import Any

import numpy as np

from skeeg._base.estimators import EEGClassifier
from skeeg._base.linalg import inverse
from skeeg._base.messages import warn
from skeeg._base.online import FEW_TRIALS, forget_channels
from skeeg._base.subset import select_trials
from skeeg._base.typing import Array
from skeeg.erp._class_prior import ClassPrior, check_prior
from skeeg.erp._covariance import Separable
from skeeg.erp._discriminant import SubjectModel
from skeeg.erp._priors import Prior, source_prior
from skeeg.erp._sums import Sums, add_trials, effective_weights, forget
from skeeg.erp._unlabelled import resembles_eeg, self_train

# After its first few, the trials over which a subject's discriminant takes over (eq. 25).
_TAKEOVER_TRIALS = 100
# What the subject-independent scores keep without labels, as a guard against self-training.
_UNLABELLED_CROSS_SUBJECT_SHARE = 0.25
# The labelled trials that a calibration is taken for, if its model file has no sums.
_UNKNOWN_CALIBRATION_TRIALS = 500


class SubjectLearning(EEGClassifier):
    """Sums up a subject's trials, and sets ``coef_`` and ``intercept_`` from the sums.

    Tuples are stored plain, so that model files name no private class. No array changes in place,
    so that ``all_or_nothing`` can undo a call.
    """

    prior: ClassPrior
    n_components: int
    shrinkage: float
    forgetting: float

    coef_: Array
    intercept_: Array
    prior_: Array
    whitens_trials_: bool
    mean_alignment_: Array
    source_effects_: Array
    source_noise_: tuple[Array, ...]
    _source_shares_: Array
    source_uncertainty_: float
    _sums_: tuple[Any, ...]

    @property
    def _unit_free(self) -> bool:  # type: ignore[override]
        return self.whitens_trials_

    @property
    def _gain_free(self) -> bool:
        return getattr(self, "whitens_trials_", False)

    @property
    def _live(self) -> Array:
        live = np.ones(self.trial_shape_[0], dtype=bool)
        live[self.flat_channels_] = False
        return live

    def _start_subject(self, *, going_on: bool = False) -> None:
        """Begin empty sums. ``going_on`` keeps the discriminant of a subject who has none."""
        vars(self).pop("_earlier_", None)
        vars(self).setdefault("_source_shares_", self.prior_)
        if self.whitens_trials_:
            self._cross_subject_ = (self.coef_, self.intercept_)
        if going_on and not self.whitens_trials_:
            self._earlier_ = (self.coef_, self.intercept_)
        else:
            forget_channels(self)
        self._sums_ = tuple(Sums.empty(*self.coef_.shape))
        self._source_prior_ = tuple(
            source_prior(
                self.source_effects_,
                Separable(*self.source_noise_),
                self.source_uncertainty_,
                self.shrinkage,
            )
        )
        self.source_trust_, self.source_lag_ = 1.0, 0.0 if self.sfreq_ else math.nan
        self.cross_subject_share_, self._takeover_ = 0.0, 0.0
        if hasattr(self, "_cross_subject_"):
            (self.coef_, self.intercept_), self.whitens_trials_ = self._cross_subject_, True
        self._set_prior(self._source_shares_)

    def _learn(self, X: Array, codes: Array | None, weights: Array, *, at_once: bool) -> None:
        """Add trials. ``at_once`` is a whole calibration, of which nothing is forgotten."""
        sums, labelled = Sums(*self._sums_), codes is not None
        if codes is None:
            rows = self._usable(X, sums)
            if not len(rows):
                return
            X, weights = select_trials(X, rows), weights[rows]
            codes = np.full(len(rows), len(self.classes_))
            weights = effective_weights(codes, weights)
        if hasattr(self, "_takeover_"):
            n_trials = math.inf if at_once and labelled else effective_weights(codes, weights).sum()
            self._takeover_ += float(n_trials)
        if not at_once:
            sums, weights = forget(sums, codes, weights, self.forgetting)
        sums = add_trials(sums, X, codes, weights, self._live)
        if not labelled and sums.weight > FEW_TRIALS:
            sums = self_train(self._model(sums), X, weights)
        self._discriminate(sums)

    def _usable(self, X: Array, sums: Sums) -> Array:
        """The positions of the unlabelled trials that look like the EEG that is known."""
        if sums.weight > FEW_TRIALS or not hasattr(self, "mean_alignment_"):
            known = sums.covariance
        else:
            known = inverse(self.mean_alignment_.T @ self.mean_alignment_)
        rows = np.flatnonzero(resembles_eeg(X, known))
        if len(X) >= FEW_TRIALS and len(rows) < len(X) / 2:
            warn(
                f"In {len(X) - len(rows)} of {len(X)} unlabelled trials the channels do not "
                "correlate as in the EEG that the model knows, so nothing is learned from those. "
                "Check the electrodes, their order and the reference, or pass labels."
            )
        return rows

    def _model(self, sums: Sums) -> SubjectModel:
        sources = None
        if hasattr(self, "_source_prior_"):
            sources = Prior(*self._source_prior_), Separable(*self.source_noise_)
        # A stated prior is the true shares, unless it is there to balance the classes.
        stated = check_prior(self.prior, self.classes_)
        shares = self._shares(sums) if stated is None or np.ptp(stated) < 1e-6 else stated
        return SubjectModel(
            sums,
            sources,
            shares,
            n_components=self.n_components,
            shrinkage=self.shrinkage,
            sfreq=self.sfreq_ or max(32, len(sums.lagged)),
        )

    def _discriminate(self, sums: Sums) -> None:
        """Store the sums, and the discriminant that follows from them (eq. 25)."""
        self._sums_ = tuple(sums)
        self._set_prior(self._shares(sums))
        share, has_fallback = 1.0, hasattr(self, "_cross_subject_") or hasattr(self, "_earlier_")
        if has_fallback:
            share = float(np.clip((self._takeover_ - FEW_TRIALS) / _TAKEOVER_TRIALS, 0, 1))
        if not share or not sums.covariance.any():
            return
        model = self._model(sums)
        coef, intercept, _ = model.discriminant(sums.guess, sums.guess_counts)
        if hasattr(self, "_earlier_"):
            worth = sums.counts[:-1].sum() + sums.guess_counts.sum()
            share *= worth / (worth + _UNKNOWN_CALIBRATION_TRIALS * self._earlier_kept())
            coef = share * coef + (1 - share) * self._earlier_[0]
            intercept = share * intercept + (1 - share) * self._earlier_[1]
        elif has_fallback:
            share *= 1 - _UNLABELLED_CROSS_SUBJECT_SHARE * self._lack_of_labels(sums)
            coef, intercept, self.cross_subject_share_ = share * coef, share * intercept, 1 - share
        self.coef_, self.intercept_, self.whitens_trials_ = coef, intercept, False
        if hasattr(self, "_source_prior_"):
            self.source_trust_ = model.trust
            self.source_lag_ = model.delay if self.sfreq_ else math.nan

    def _earlier_kept(self) -> float:
        return float((1 - self.forgetting) ** self._takeover_)

    def _lack_of_labels(self, sums: Sums) -> float:
        """From 1 for a new subject without labels, to 0 once those can stand by themselves."""
        counts = sums.counts[:-1]
        if getattr(self, "_takeover_", math.inf) == math.inf:
            return 0.0
        return float(max(0, 1 - counts.sum() / _TAKEOVER_TRIALS)) if counts.all() else 1.0

    def _shares(self, sums: Sums) -> Array:
        """The class shares among the labelled trials, leaning on the sources' while few."""
        counts = sums.stated + _TAKEOVER_TRIALS * self._lack_of_labels(sums) * self._source_shares_
        if hasattr(self, "_earlier_"):
            counts = (
                counts + _UNKNOWN_CALIBRATION_TRIALS * self._earlier_kept() * self._source_shares_
            )
        # Forgetting must not make a class impossible.
        counts = np.maximum(counts, 1e-6 * counts.sum())
        return counts / counts.sum()

    def _set_prior(self, seen: Array) -> None:
        stated = check_prior(self.prior, self.classes_)
        self.prior_ = seen if stated is None else stated
