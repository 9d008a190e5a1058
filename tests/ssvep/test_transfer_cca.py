"""The default decoder on simulated recordings, healthy and not."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skeeg.datasets import make_ssvep
from skeeg.persistence import load, save
from skeeg.ssvep import FBCCA, TransferCCA
from tests.ssvep.literal_transfer_cca import fast_scores


def test_transfer_cca_finds_a_latency_that_the_window_left_in():
    data = make_ssvep(3, n_blocks=2, n_classes=20, sfreq=100, snr=1, random_state=0)
    early = {k: phase + 2 * np.pi * data.frequencies[k] * 0.14 for k, phase in data.phases.items()}
    model = TransferCCA(100, data.frequencies, early).fit(data.X, data.y, data.subjects)
    assert model.delay_ == pytest.approx(0.14, abs=0.025)


def test_transfer_cca_learns_from_the_sources_what_sines_cannot_say():
    data = make_ssvep(6, n_blocks=3, n_classes=8, duration=0.5, sfreq=100, snr=0.3, random_state=0)
    # Each class also has a waveform of its own, in the topography of the subject's response.
    clean = (
        make_ssvep(6, n_blocks=3, n_classes=8, duration=0.5, sfreq=100, snr=1.3, random_state=0).X
        - data.X
    )
    details = np.random.default_rng(0).normal(size=(8, 1, 50))
    X = data.X + 0.25 * clean.std(axis=-1, keepdims=True) * details[data.y]
    stimuli, gains = {name: data[name] for name in ("sfreq", "frequencies", "phases")}, []
    for subject in (1, 2, 3):
        new = data.subjects == subject
        first, rest = new & (data.blocks == 1), new & (data.blocks > 1)
        source = TransferCCA(**stimuli).fit(X[~new], data.y[~new], data.subjects[~new])
        models = (
            source.adapt(X[first], data.y[first]),
            TransferCCA(**stimuli).fit(X[first], data.y[first]),
        )
        gains.append(np.subtract(*(model.score(X[rest], data.y[rest]) for model in models)))
    assert np.mean(gains) > 0.05


def test_transfer_cca_is_honest_from_one_trial_per_class_and_no_sources():
    data = make_ssvep(6, n_blocks=3, n_classes=40, duration=0.7, sfreq=125, random_state=1)
    model, claimed, right = TransferCCA(data.sfreq, data.frequencies, data.phases), [], []
    for subject in range(1, 7):
        first, rest = ((data.subjects == subject) & b for b in (data.blocks == 1, data.blocks > 1))
        model.fit(data.X[first], data.y[first])
        claimed.append(model.predict_proba(data.X[rest]).max(axis=1).mean())
        right.append(model.score(data.X[rest], data.y[rest]))
    assert 0.5 < np.mean(right) < 0.95
    assert np.mean(claimed) == pytest.approx(np.mean(right), abs=0.06)


def test_transfer_cca_shrugs_off_an_artefact_among_the_trials_that_it_learns_from():
    data = make_ssvep(5, n_blocks=5, duration=0.5, sfreq=100, random_state=0)
    new, first = data.subjects == 3, data.blocks == 1
    test = data.X[new & ~first], data.y[new & ~first]
    burst = 30 * data.X.std() * np.random.default_rng(0).normal(size=data.X.shape)
    spoiled = data.X + burst * (first & (data.y == data.subjects))[:, None, None]
    model, scores = TransferCCA(data.sfreq, data.frequencies, data.phases), []
    for X in (data.X, spoiled):
        own = X[new & first], data.y[new & first]
        source = clone(model).fit(X[~new], data.y[~new], data.subjects[~new])
        scores.append([each.score(*test) for each in (source, source.adapt(*own), model.fit(*own))])
    assert min(scores[0][1:]) > 0.6
    assert_allclose(scores[1], scores[0], atol=0.1)


def test_transfer_cca_adapts_from_some_of_the_classes(data):
    source = TransferCCA(**data.stimuli).fit(
        data.X[data.old], data.y[data.old], data.subjects[data.old]
    )
    X, y = data.train
    assert source.adapt(X[y % 2 == 0], y[y % 2 == 0]).score(*data.test) > 0.7


def simulate(n_subjects=4, **params):
    defaults = {"n_blocks": 4, "n_classes": 8, "sfreq": 100, "duration": 0.8, "snr": 0.45}
    data = make_ssvep(n_subjects, **defaults | params, random_state=2)
    new, early = data.subjects == n_subjects, data.blocks <= 2
    data.sources = data.X[~new], data.y[~new], data.subjects[~new]
    data.train, data.test = ((data.X[new & b], data.y[new & b]) for b in (early, ~early))
    data.model = TransferCCA(data.sfreq, data.frequencies, data.phases)
    return data


@pytest.fixture(scope="module")
def healthy():
    data = simulate()
    data.source = clone(data.model).fit(*data.sources)
    return data


def test_it_tells_a_locked_flicker_from_a_free_one_and_decodes_rest():
    for jitter, locking in ((0, 1), (0.1, 0)):
        data = simulate(
            1, n_classes=3, n_blocks=12, duration=2, snr=0.6, trigger_jitter=jitter, rest=True
        )
        model = TransferCCA(data.sfreq, data.frequencies).fit(*data.test)
        assert model.phase_locking_ == pytest.approx(locking, abs=0.3)
        assert model.score(*data.train) >= 0.85


@pytest.mark.parametrize("lag", [-0.06, 0.09])
def test_it_finds_a_trigger_delay_against_the_sources(healthy, lag):
    # The same subject as the source, so that no difference in latency adds to the delay.
    source, late = clone(healthy.model).fit(*healthy.test), simulate(trigger_delay=lag)
    model = source.adapt(*late.train)
    assert model.source_lag_ == pytest.approx(lag, abs=0.011)
    assert model.source_trust_ == 1


def test_sources_without_a_response_do_no_harm(healthy):
    silent = clone(healthy.model).fit(*simulate(snr=0).sources).adapt(*healthy.train)
    alone = clone(healthy.model).fit(*healthy.train)
    assert silent.score(*healthy.test) >= alone.score(*healthy.test) - 0.07
    assert (alone.source_trust_, healthy.source.adapt(*healthy.train).source_trust_) == (0, 1)


def test_another_subject_is_decoded_as_well_as_by_fbcca(healthy):
    others = healthy.sources[:2]
    fbcca = FBCCA(healthy.sfreq, healthy.frequencies).fit(*healthy.train)
    assert clone(healthy.model).fit(*healthy.train).score(*others) >= fbcca.score(*others) - 0.05


def test_a_new_source_of_noise_is_not_taken_for_another_subject(healthy):
    model, (X, _), rng = (
        clone(healthy.model).fit(*healthy.train),
        healthy.test,
        np.random.default_rng(0),
    )
    noisy = X + X.std() * rng.normal(size=(X.shape[1], 1)) * rng.normal(size=X[:, :1].shape)
    (usual, deviation), novelty = model._mixture_["novelty"], []
    for trials in (noisy, healthy.sources[0]):
        novelty.append((np.median(fast_scores(model, trials)[..., 4]) - usual) / deviation)
    assert novelty[0] < 2 < novelty[1]


def test_a_weight_of_zero_leaves_a_trial_out_and_a_small_one_nearly(healthy):
    (X, y, subjects), probes = healthy.sources, healthy.test[0]
    kept = np.arange(len(X)) % 5 > 0
    spoiled = np.where(kept, y, (y + 3) % 8)
    expected = clone(healthy.model).fit(X[kept], y[kept], subjects[kept]).predict_proba(probes)
    for weight, tolerance in ((0, 1e-9), (1e-4, 0.1)):
        model = clone(healthy.model).fit(X, spoiled, subjects, np.where(kept, 7, weight))
        assert_allclose(model.predict_proba(probes), expected, atol=tolerance)


def test_sources_who_lack_classes_are_used(healthy):
    X, y, subjects = healthy.sources
    kept = y % 3 != subjects % 3
    model = clone(healthy.model).fit(X[kept], y[kept], subjects[kept])
    assert model.score(*healthy.test) >= healthy.source.score(*healthy.test) - 0.13


def test_it_learns_without_labels_with_and_without_sources():
    data = simulate(n_blocks=8, snr=0.35)
    source = clone(data.model).fit(*data.sources)
    fbcca = FBCCA(data.sfreq, data.frequencies).fit(*data.train)
    assert source.adapt(data.test[0]).score(*data.train) > source.score(*data.train)
    assert data.model.fit(data.test[0]).score(*data.train) > fbcca.score(*data.train)
    with pytest.raises(ValueError, match="needs their labels"):
        data.model.fit(data.X, subjects=data.subjects)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_classes_at_one_frequency_need_some_labels(method):
    hertz, phases, y = np.repeat([9.0, 11.0], 2), np.tile([0, np.pi], 2), np.arange(24) % 4
    rng, angles = np.random.default_rng(0), 2 * np.pi * np.outer(hertz, np.arange(100) / 100)
    X = rng.normal(size=(24, 4, 100)) + np.sin(angles + phases[:, None])[y, None]
    model = TransferCCA(100, dict(enumerate(hertz)), phases)
    with pytest.warns(UserWarning, match=r"\[0, 1\] have the same frequency.*Pass y"):
        getattr(clone(model), method)(X)
    assert getattr(model, method)(X[:8], y[:8]).partial_fit(X[8:12]).score(X[12:], y[12:]) == 1


def test_noise_teaches_nothing(healthy):
    noise, probes = simulate(snr=0).test[0], healthy.test[0]
    assert_allclose(
        healthy.source.adapt(noise).predict_proba(probes), healthy.source.predict_proba(probes)
    )
    model = healthy.source.adapt(*healthy.train)
    expected = model.predict_proba(probes)
    for trial in noise:
        model.partial_fit(trial[np.newaxis])
    assert model._subject_["sums"]["counts"].sum() == pytest.approx(16, abs=0.01)
    assert_allclose(model.predict_proba(probes), expected)


@pytest.mark.parametrize("forgetting", [0, 0.1])
def test_partial_fit_keeps_discounted_sums_and_no_trials(healthy, forgetting):
    X, y = healthy.train
    whole, single = (clone(healthy.model).set_params(forgetting=forgetting) for _ in range(2))
    sizes = [len(pickle.dumps(single.partial_fit(X[[i]], y[[i]]))) for i in range(len(X))]
    weights = (1 - forgetting) ** np.arange(len(X))[::-1]
    for model in (single, whole.partial_fit(X, y)):
        assert_allclose(model._subject_["sums"]["counts"], np.bincount(y, weights), rtol=1e-6)
    assert_allclose(single.templates_, whole.templates_, atol=1e-6)
    assert sizes[-1] < 1.01 * sizes[3]


def test_partial_fit_survives_a_failure_a_file_and_another_unit(healthy, tmp_path):
    (X, y), model = healthy.test, healthy.source.adapt(*healthy.train)
    before = model.predict_proba(X)
    with pytest.raises(ValueError, match="77"):
        model.partial_fit(X, y + 77)
    assert_allclose(model.predict_proba(X), before)
    save(model, tmp_path / "model.skops")
    in_volts = load(tmp_path / "model.skops").partial_fit(X * 1e-6, y)
    assert_allclose(in_volts.predict_proba(X), model.partial_fit(X, y).predict_proba(X), atol=0.05)
    found, wanted = (np.trace(each._subject_["sums"]["products"][0]) for each in (in_volts, model))
    assert found == pytest.approx(wanted, rel=0.1)


def test_a_shortened_model_agrees_with_one_fitted_on_short_trials(healthy):
    (X, y), probes = healthy.train, healthy.test[0][..., :60]
    short = clone(healthy.model).fit(X, y)._shortened(60).predict_proba(probes)
    assert (
        np.abs(short - clone(healthy.model).fit(X[..., :60], y).predict_proba(probes)).mean() < 0.03
    )
