"""Dynamic stopping and the speller on real recordings, on a few subjects to keep it quick."""

import numpy as np
import pytest

from benchmarks import speller, stopping
from benchmarks.recordings import load_akimpech
from skeeg.decision import DynamicStopping, Speller
from skeeg.metrics import make_itr_scorer
from skeeg.recipes import make_erp_decoder, make_ssvep_decoder


@pytest.mark.real_data("ucsd")
def test_stopping_keeps_its_error_rate_and_beats_fixed_windows():
    data = stopping.ucsd()
    sources, scorer = data.subjects > 5, make_itr_scorer(0.5, pause=0.5)
    source = DynamicStopping(make_ssvep_decoder(**stopping.stimuli(data)), data.durations)
    source.fit(data.X[sources], data.y[sources], data.subjects[sources])
    wrong, rates = {confidence: [] for confidence in stopping.CONFIDENCES}, []
    for subject in range(1, 6):
        first, rest = ((data.subjects == subject) & b for b in (data.blocks == 1, data.blocks > 1))
        mine, X, y = source.adapt(data.X[first], data.y[first]), data.X[rest], data.y[rest]
        rates.append([scorer(mine, X, y), scorer(mine.set_params(confidence=1), X[..., :128], y)])
        for confidence, errors in wrong.items():
            early = mine.set_params(confidence=confidence).stopping_point(X) < 1.5
            errors.extend((mine.predict(X) != y)[early])
    assert all(np.mean(errors) <= 1.02 - confidence for confidence, errors in wrong.items())
    dynamic, fixed = np.mean(rates, axis=0)
    assert dynamic > 1.1 * fixed


@pytest.fixture(scope="module")
def akimpech(data_folder):
    return speller.as_letters(load_akimpech(data_folder))


def by_subject(data, subjects):
    return [(data.X[data.subjects == s], data.y[data.subjects == s]) for s in subjects]


@pytest.mark.real_data("akimpech")
def test_a_speller_from_other_subjects_is_fast_with_one_label_or_none(akimpech):
    fixed, learning, short = [], [], []
    for sources in (akimpech.subjects % 2 == half for half in (0, 1)):
        source = Speller(make_erp_decoder(akimpech.sfreq), 0.99)
        source.fit(akimpech.X[sources], akimpech.y[sources], akimpech.subjects[sources])
        for letters, y in by_subject(akimpech, np.unique(akimpech.subjects[~sources])):
            fixed.append(np.mean(speller.spell(source, letters, y), axis=1))
            learning.append(speller.spell_online(source, letters, y).mean(axis=1))
            mine = source.adapt(letters[:1], y[:1]).set_params(confidence=None)
            short.append(
                [mine.score(speller.first_flashes(letters[1:], n), y[1:]) for n in (36, 60)]
            )
    (_, slow), (right, fast) = np.mean(fixed, axis=0), np.mean(learning, axis=0)
    assert right >= 0.92
    assert fast <= 5.4 * speller.ROUND  # with half of the benchmark's sources
    assert fast < 0.7 * slow
    assert np.all(np.mean(short, axis=0) >= [0.72, 0.83])


@pytest.mark.real_data("akimpech")
def test_a_speller_starts_from_nothing(akimpech):
    start = Speller(make_erp_decoder(akimpech.sfreq))
    subjects = by_subject(akimpech, np.unique(akimpech.subjects))
    assert (
        np.mean([speller.spell_from_nothing(start, *each)[0].mean() for each in subjects]) >= 0.92
    )
