import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from skeeg import plotting
from skeeg.nn import EEGNet
from skeeg.preprocessing import TrialScaler
from skeeg.transfer import adapt

NAMES = ["10", "_2", r"$\oops$"]
RESULTS = pd.DataFrame(
    [
        (name, subject, duration, 0.1 * index + 0.01 * subject**2 + duration / 10)
        for index, name in enumerate(NAMES)
        for subject in (1, 2, 3)
        for duration in (1.0, 0.5)
    ],
    columns=["method", "subject", "duration", "auc"],
)
TIME = np.arange(200) / 100
y = np.tile([8, 20], 10)
X = np.sin(2 * np.pi * y[:, None, None] * TIME) * np.c_[[1, 3]]


@pytest.fixture
def ax():
    """Axes that must be the only ones drawn on, and must render."""
    figures, axes = plt.get_fignums(), Figure(dpi=30).subplots()
    yield axes
    assert plt.get_fignums() == figures
    axes.figure.draw_without_rendering()


def legend(ax):
    return [text.get_text().replace(r"\$", "$") for text in ax.get_legend().texts]


def test_comparison_has_a_point_a_subject_and_names_as_text(ax):
    assert plotting.plot_comparison(RESULTS, "auc", ax=ax) is ax
    assert [label.get_text().replace(r"\$", "$") for label in ax.get_xticklabels()] == NAMES
    assert_allclose(ax.collections[0].get_offsets()[:, 1], [0.085, 0.115, 0.165])
    assert [text.get_text() for text in ax.texts] == ["0.122***", "0.222***", "0.322"]


def test_score_curve_is_sorted_by_its_condition(ax):
    plotting.plot_score_curve(RESULTS, "duration", ax=ax)
    assert legend(ax) == NAMES
    assert_allclose(ax.lines[0].get_xydata(), [[0.5, 0.05 + 0.14 / 3], [1, 0.1 + 0.14 / 3]])


def test_erp_of_epochs_equals_that_of_the_array(ax):
    epochs = mne.EpochsArray(X, mne.create_info(["Cz", "Pz"], 100, "eeg"), tmin=-0.2, verbose=False)
    plotting.plot_erp(epochs, y, channels="pz", ax=ax)
    plotting.plot_erp(X, y, sfreq=100, tmin=-0.2, channels=[1], ax=ax)
    for line in (ax.lines[1], ax.lines[4]):
        assert_allclose(line.get_xydata().T, [TIME - 0.2, X[1, 1]], atol=1e-12)
    assert legend(ax) == ["8", "20"]


def test_spectrum_peaks_at_each_frequency_and_amplitude(ax):
    plotting.plot_spectrum(X + 500, y, sfreq=100, ax=ax)
    peaks = [line.get_xydata()[line.get_ydata().argmax()] for line in ax.lines]
    assert_allclose(peaks, [[8, 2], [20, 2]], rtol=0.01)


def test_time_frequency_map_locates_a_burst(ax):
    burst = X[:1] * np.exp(-(((TIME - 1.3) / 0.2) ** 2))
    plotting.plot_time_frequency(burst, sfreq=100, frequencies=np.arange(4, 20), ax=ax)
    magnitude = ax.collections[0].get_array()
    row, column = np.unravel_index(magnitude.argmax(), magnitude.shape)
    assert (4 + row, TIME[column]) == (8, pytest.approx(1.3, abs=0.02))


def test_topography_puts_a_value_where_its_electrode_is(ax):
    with pytest.warns(UserWarning, match=r"\['CB1'\]"):
        plotting.plot_topography([9, 0, 0, 1, 0], ["CB1", "FZ", "C4", "o1", "Cz"], ax=ax)
    image = ax.images[0].get_array()
    row, column = np.unravel_index(np.nanargmax(image), image.shape)
    assert max(row, column) < 64, "back and left"


def test_embedding_separates_classes_in_any_unit(ax):
    noisy = 1e-12 * (X + np.random.default_rng(0).normal(size=X.shape) / 10)
    plotting.plot_embedding(noisy, y, ax=ax)
    first, second = (dots.get_offsets() for dots in ax.collections)
    assert np.linalg.norm(first.mean(axis=0) - second.mean(axis=0)) > 3 * first.std(axis=0).max()


def test_similarity_is_sorted_by_label(ax):
    plotting.plot_similarity(X, y, ax=ax)
    assert_allclose(ax.images[0].get_array(), np.kron(np.eye(2), np.ones((10, 10))), atol=1e-9)


def test_training_curves_show_each_stage(ax):
    net = EEGNet(sfreq=100, max_epochs=3, validation_fraction=0.2, random_state=0)
    model = adapt(make_pipeline(TrialScaler(), net).fit(X, y), X, y, max_epochs=2)
    plotting.plot_training(model, ax=ax)
    assert_allclose(ax.lines[1].get_ydata(), net.history_[:, "valid_loss"])
    assert ax.lines[2].get_xdata().tolist() == [4, 5]
    assert [text.get_text() for text in ax.texts] == ["fit", "adapt"]
    with pytest.raises(ValueError, match="metric must be one of"):
        plotting.plot_training(model, "auc")


def test_without_axes_a_new_figure_is_made():
    axes = [plotting.plot_erp(X, sfreq=100) for _ in range(2)]
    assert axes[0].figure is not axes[1].figure
    for each in axes:
        plt.close(each.figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plotting.plot_erp(X, y), "sampling rate"),
        (lambda: plotting.plot_erp(X, y[1:], sfreq=100), "19 entries"),
        (lambda: plotting.plot_spectrum(X, sfreq=100, channels="Oz"), "Pass ch_names"),
        (lambda: plotting.plot_topography([1, 2], ["Cz", "Pz", "Oz"]), "each of the 3"),
        (lambda: plotting.plot_topography([1, 2, 3], list("abc")), "known positions"),
        (lambda: plotting.plot_score_curve(RESULTS, "blocks"), "no columns"),
    ],
)
def test_bad_input_opens_no_figure(call, message, ax):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_artefact_is_drawn_as_it_was_recorded(ax):
    trials = np.random.default_rng(0).normal(size=(10, 4, 50))
    trials[0, 2] *= 100
    plotting.plot_erp(trials, sfreq=100, channels=[2], ax=ax)
    drawn = ax.lines[0].get_ydata()
    assert np.corrcoef(drawn, trials[:, 2].mean(axis=0))[0, 1] == pytest.approx(1)
