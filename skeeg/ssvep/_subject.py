"""How TransferCCA learns one subject, with or without labels (docs/transfer-cca.md)."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, softmax

from skeeg._base.linalg import divide
from skeeg._base.subset import select_trials
from skeeg._base.typing import Array
from skeeg.ssvep._estimation import Fit, Regression
from skeeg.ssvep._evidence import (
    FREE,
    LOCKED,
    N_SCORES,
    NOVELTY,
    Calibration,
    Mixture,
    calibrate,
    first_calibration,
    fuse,
    log_ratios,
    response_evidence,
    score_moments,
)
from skeeg.ssvep._sources import Sources, relabel_by_waves
from skeeg.ssvep._templates import Decoder, Sums, relative_power, usual_power_weights

_N_FOLDS, _N_UNLABELLED_FOLDS = 12, 6
_UNSEEN_CLASS_BONUS = 0.7
_N_ROUNDS, _N_RELABELLINGS, _SHARPNESS = 3, 3, 3.0
# The candidates for the share of trials that hold a response, and what each trial leaves of the
# evidence of those before it.
_SHARES, _SHARE_MEMORY = np.linspace(0.05, 0.95, 19), 0.95
_NEEDED_BEFORE, _NEEDED_AFTER = 3.0, 4.0  # nats
_RHYTHM_WIDTH = 1.5  # Hz either way
_TRIAL_PERIOD = 12
_MIN_SHARE, _MIN_RESPONSE = 0.7, 0.3
_POWER_TRIALS, _MAX_POWER_STEP = 20, 4.0
# A change in power by this factor is one of unit, as from microvolts to millivolts.
_UNIT_CHANGE = 1e5
# Less weight than this is no trial to learn from.
_MIN_WEIGHT = 1e-6
# The scores that depend on the subject's decoder.
_LEARNED = np.isin(range(N_SCORES), [LOCKED, FREE, NOVELTY])


class Subject(NamedTuple):
    """All that is known of one subject. Its size does not depend on the number of trials."""

    prior: Calibration
    moments: Array  # from score_moments
    usual_power: Array  # (n_channels,)
    history: Array  # the log-likelihood of each of _SHARES, over recent trials without labels
    sums: Sums | None = None
    decoder: Decoder | None = None
    # Whether no class has had two labelled trials, so that no template could be tested.
    unverified: bool = False
    labelled: bool = False
    # The sum, in ``moments``, of the bonuses that the sources' waveforms make up for (eq. 15).
    spare_bonus: float = 0.0

    @property
    def n_trials(self) -> float:
        """The weight of the flicker trials that have been learned from."""
        return 0.0 if self.sums is None else float(self.sums.counts.sum())

    @property
    def calibration(self) -> Calibration:
        """The distribution of the scores."""
        return calibrate(self.moments, self.prior)

    @property
    def mixture(self) -> Mixture:
        """The weights of the scores."""
        return fuse(
            self.calibration,
            unverified=self.unverified,
            # Without labels, the covariance may be that of a pause, and not the subject's.
            use_novelty=self.labelled,
            overstated=self.spare_bonus / max(self.moments[1, :, -1, -1].sum(), _MIN_WEIGHT),
        )


def learn_subject(
    regression: Regression,
    sources: Sources | None,
    subject: Subject | None,
    X: Array,
    codes: Array | None,
    weights: Array,
    forgetting: float = 0.0,
) -> tuple[Subject, Fit | None]:
    """Add trials to what is known of a subject. There is no fit if they have taught nothing."""
    setup = regression.setup
    power = setup.power(X)
    decoders = (each.decoder if each else None for each in (subject, sources))
    scores = setup.trial_scores(X, *decoders)
    if subject is None or subject.sums is None:
        prior = (sources and sources.calibration) or first_calibration(scores, setup.hertz)
        moments = np.zeros((2, len(setup.hertz), N_SCORES + 1, N_SCORES + 1))
        history = subject.history if subject else np.zeros(len(_SHARES))
        subject = Subject(prior, moments, np.median(power, axis=0), history)
    change = np.median(relative_power(power, subject.usual_power))
    if change > 0 and not 1 / _UNIT_CHANGE < change < _UNIT_CHANGE:
        X, power = X[:] / np.sqrt(change), power / change
    usual_power = _follow_power(subject.usual_power, power)
    weights = weights * usual_power_weights(power, usual_power)
    batch = _Batch(regression, subject, X, scores, weights, forgetting)

    if codes is None:
        labels, history = batch.guess_labels(sources)
        subject = subject._replace(history=history)
    else:
        labels = np.eye(len(setup.hertz))[codes]
        batch.hold_out(labels, codes)
        unverified = subject.sums is None and np.bincount(codes).max() == 1
        subject = subject._replace(unverified=bool(unverified), labelled=True)
    if not labels.any():
        return subject, None
    sums = batch.sums(labels)
    fit = regression.fit(sums) if sums.counts.sum() >= _MIN_WEIGHT else None
    return subject._replace(
        moments=batch.moments(labels),
        spare_bonus=batch.spare_bonus(labels),
        usual_power=usual_power,
        sums=sums,
        decoder=fit.decoder if fit else None,
    ), fit


class _Batch:
    """New trials of a subject, and their scores by decoders that have not seen them.

    Labels are probabilities, as (n_trials, n_classes). A row may sum to less than one.
    """

    def __init__(
        self,
        regression: Regression,
        before: Subject,
        X: Array,
        scores: Array,
        weights: Array,
        forgetting: float,
    ) -> None:
        self.regression, self.setup, self.before = regression, regression.setup, before
        self.X, self.scores, self.weights, self.forgetting = X, scores, weights, forgetting
        self.scored = np.full(len(X), before.decoder is not None)
        self.spare_bonuses = np.zeros(len(X))

    def members(self, labels: Array) -> tuple[Array, float]:
        """The weight of each trial in each class, and that left to all earlier ones (eq. 24)."""
        members = self.weights[:, np.newaxis] * labels
        learned, kept = members.sum(axis=1), 1 - self.forgetting
        later = np.r_[np.cumsum(learned[:0:-1])[::-1], 0]
        return members * kept ** later[:, np.newaxis], kept ** learned.sum()

    def sums(self, labels: Array) -> Sums:
        """The subject's sums with these trials in them."""
        members, kept = self.members(_sharpened(labels))
        new = self.setup.sums(self.X, members)
        return new if self.before.sums is None else new.plus(self.before.sums, kept)

    def moments(self, labels: Array) -> Array:
        """The moments of the subject's scores with these trials in them."""
        members, kept = self.members(labels)
        new = score_moments(self.scores[self.scored], members[self.scored], self.setup.hertz)
        return new + kept * self.before.moments

    def spare_bonus(self, labels: Array) -> float:
        """The subject's ``spare_bonus`` with these trials in it."""
        members, kept = self.members(labels)
        flickering = members @ np.isfinite(self.setup.hertz)
        return float(flickering @ self.spare_bonuses + kept * self.before.spare_bonus)

    def hold_out(self, labels: Array, codes: Array | None = None) -> None:
        """Score each trial by a decoder that has learned from the others."""
        if len(self.X) == 1:
            return
        setup, sums, members = self.setup, self.sums(labels), self.members(_sharpened(labels))[0]
        n_folds = min(len(self.X), _N_UNLABELLED_FOLDS if codes is None else _N_FOLDS)
        # Dealing the trials out by frequency leaves every fold some of each part of the range.
        likeliest = labels.argmax(axis=1)
        order = np.lexsort((setup.phases[likeliest], setup.hertz[likeliest]))
        for rows in (order[start::n_folds] for start in range(n_folds)):
            trials = select_trials(self.X, rows)
            rest = sums.plus(setup.sums(trials, members[rows]), -1.0)
            self.scored[rows] = rest.counts.sum() >= _MIN_WEIGHT
            if not self.scored[rows].any():
                continue
            fit = self.regression.fit(rest)
            new = setup.trial_scores(trials, fit.decoder, None, cca=False)
            if codes is not None:
                # The final decoder will know this class; this one does only through the sources.
                bonuses = _UNSEEN_CLASS_BONUS * (rest.counts[codes[rows]] < _MIN_WEIGHT)
                new[np.arange(len(rows)), codes[rows], LOCKED] += bonuses
                self.spare_bonuses[rows] = fit.source_trust * bonuses
            self.scores[rows] = np.where(_LEARNED, new, self.scores[rows])

    def guess_labels(self, sources: Sources | None) -> tuple[Array, Array]:
        """Label the trials by expectation maximization. Also return the new ``history``.

        All labels are zero unless recent trials show responses, before or after learning.
        """
        labels, likelihood = self._label(self.before.moments)
        history = self._history(likelihood)
        # A model that starts from the sines has nothing to lose.
        is_new = sources is None and self.before.n_trials < _TRIAL_PERIOD
        responds = is_new or history.max() > _NEEDED_BEFORE
        if len(self.X) > 1:
            if sources and self.before.sums is None:
                labels = relabel_by_waves(self.setup, sources, self.X, labels)
            for _ in range(_N_ROUNDS):
                self.hold_out(labels)
                for _ in range(_N_RELABELLINGS):
                    labels, likelihood = self._label(self.moments(labels))
            after = _broad_evidence(labels, likelihood, self.setup.hertz)
            responds &= is_new or self._history(likelihood).max() > _NEEDED_BEFORE
            if after > _NEEDED_AFTER:
                responds, history = True, self._history(likelihood)
        return labels * responds, history

    def _history(self, likelihood: Array) -> Array:
        return _SHARE_MEMORY ** len(likelihood) * self.before.history + likelihood.sum(axis=0)

    def _label(self, moments: Array) -> tuple[Array, Array]:
        """Each trial's probability of each response (eq. 22), and its log-likelihood by share."""
        hertz, calibration = self.setup.hertz, calibrate(moments, self.before.prior)
        scores = self.scores if moments.any() else self.scores * ~_LEARNED
        evidence = response_evidence(scores, calibration, hertz)[:, np.newaxis]
        likelihood = np.log1p(-_SHARES) + np.logaddexp(0, evidence + logit(_SHARES))
        share = max(_SHARES[self._history(likelihood).argmax()], _MIN_SHARE)
        responds = expit(evidence + logit(share))
        ratios = np.where(np.isfinite(hertz), log_ratios(scores, fuse(calibration), hertz), -np.inf)
        return responds * (responds > _MIN_RESPONSE) * softmax(ratios, axis=1), likelihood


def _broad_evidence(labels: Array, likelihood: Array, hertz: Array) -> float:
    """The evidence of responses that is left without the trials of any narrow band.

    A decoder can learn to sort a rhythm such as alpha by its phase, but only into nearby classes.
    """
    width = min(_RHYTHM_WIDTH, (np.nanmax(hertz) - np.nanmin(hertz)) / 4)
    outside = ~(np.abs(hertz[:, np.newaxis] - hertz[labels.argmax(axis=1)]) <= width)
    return float((outside @ likelihood).max(axis=1).min())


def _sharpened(labels: Array) -> Array:
    """Move each trial's weight to its likeliest classes, since it blurs the templates of others."""
    sharp = labels**_SHARPNESS
    return sharp * divide(labels.sum(axis=1), sharp.sum(axis=1))[:, np.newaxis]


def _follow_power(usual: Array, power: Array) -> Array:
    """Move the usual power towards that of new trials, by a limited factor for each."""
    typical = np.median(power, axis=0)
    ratio = np.clip(divide(typical, usual), 1 / _MAX_POWER_STEP, _MAX_POWER_STEP)
    step = len(power) / (len(power) + _POWER_TRIALS)
    return np.where(usual > 0, usual * ratio**step, typical)
