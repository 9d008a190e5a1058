"""The steps by which a Speller learns: label the selections, and calibrate on held-out scores."""

from typing import NamedTuple

import numpy as np

from skeeg._base.typing import Array
from skeeg.decision._evidence import TYPICAL, evidence_terms, fit_weights, part_sums, score_moments
from skeeg.decision._flashes import Flashes, is_learnable
from skeeg.decision._labelling import contradicts, symbol_probabilities


class Labelled(NamedTuple):
    """Selections with given or inferred labels, and scores from a classifier that saw neither."""

    flashes: Flashes
    symbols: Array  # (n_selections, n_classes), the probability that each was attended
    scores: Array | None  # (n_flashes,)
    codes: Array | None  # (n_selections,), if the labels were given

    def shares(self, rows: Array | bool = True) -> Array:
        """How surely each flash is a non-target and a target, as (n_flashes, 2).

        Without labels, the flash after a target counts as neither: its epoch holds much of that
        target's response, and little of a second one.
        """
        shares = []
        for lit, symbols in zip(self.flashes.lit, (self.symbols.T * rows).T, strict=True):
            kinds = np.stack([~lit, lit], axis=1)
            if self.codes is None:
                kinds[1:] &= ~lit[:-1, np.newaxis]
            shares.append(kinds @ symbols)
        return np.concatenate(shares)

    def sums(self, rows: Array | bool = True) -> Array:
        """The moments of the scores in some selections, however few they are."""
        moments = np.zeros((3, 3))
        if self.scores is not None:
            scores, counted = self.flashes.split(self.scores), self._trusted() & rows
            for row in np.flatnonzero(counted):
                new = score_moments(scores[row], self.flashes.lit[row], self.symbols[row])
                moments += self.flashes.weights[row] * new
        return moments

    def moments(self, rows: Array | bool = True) -> Array | None:
        """The moments of the scores, or None if there are too few of a class to go by."""
        is_enough = self.scores is not None and is_learnable(self.shares(self._trusted() & rows))
        return self.sums(rows) if is_enough else None

    def weights(self, *, by_subject: bool) -> Array:
        """The weights of the evidence, for scores calibrated all together or subject by subject."""
        if self.scores is None or self.codes is None:
            return TYPICAL
        subjects, scores = self.flashes.subjects * by_subject, self.flashes.split(self.scores)
        parts, codes, trusted = [], [], self._trusted()
        for rows in (subjects == code for code in np.unique(subjects)):
            if (moments := self.moments(rows)) is not None:
                for row in np.flatnonzero(rows & trusted):
                    terms = evidence_terms(scores[row], self.flashes.lit[row], moments)
                    parts.append(part_sums(terms))
                    codes.append(self.codes[row])
        return fit_weights(parts, codes) if parts else TYPICAL

    def _trusted(self) -> Array:
        # One selection in which the user attended elsewhere would flatten every probability.
        if self.scores is None or self.codes is None:
            return np.ones(len(self.flashes.lit), dtype=bool)
        return ~contradicts(self.flashes.score_evidence(self.scores), self.codes)


def label(flashes: Flashes, codes: Array | None, scores: Array | None) -> Labelled:
    """Take the labels as given, or else infer them, with the help of any ``scores``."""
    certain = np.eye(flashes.lit[0].shape[1])
    if codes is not None:
        return Labelled(flashes, certain[codes], scores, codes)
    evidence = flashes.joint_evidence(scores)
    labelled = Labelled(flashes, symbol_probabilities(evidence), scores, None)
    if scores is None and not is_learnable(labelled.shares()):
        # A start is needed, so take the best guesses, however weak.
        return labelled._replace(symbols=certain[evidence.argmax(axis=1)])
    return labelled
