import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import cross_val_score

from skeeg.datasets import make_rsvp
from skeeg.model_selection import CrossTaskSplit

SIZES = {"n_blocks": 1, "n_trials": 50, "sfreq": 32, "target_rate": 0.2, "random_state": 0}


def test_each_task_has_its_own_subjects_prompt_and_targets():
    data = make_rsvp(2, tasks=["plane", "car"], images=True, n_images=30, image_size=20, **SIZES)
    assert data.groups.groupby("task")["subject"].unique().map(list).to_dict() == {
        "plane": [1, 2],
        "car": [3, 4],
    }
    assert_array_equal(data.X.prompts, data.tasks)
    assert_array_equal(np.array(data.captions) == data.tasks, data.y)
    assert_array_equal([data.X.images[i] for i in data.X.image_index], data.images)
    assert np.shape(data.X.images) == (60, 20, 20, 3)
    for train, test in CrossTaskSplit().split(data.X, data.y, data.groups):
        assert not set(data.X[train].image_index) & set(data.X[test].image_index)


def test_a_seed_fixes_the_images_and_they_leave_the_eeg_alone():
    first, second = (make_rsvp(1, images=True, **SIZES) for _ in range(2))
    assert_array_equal(first.images, second.images)
    assert_array_equal(first.X.eeg, make_rsvp(1, tasks="plane", **SIZES).X)


def test_the_images_show_the_label():
    data = make_rsvp(1, images=True, image_size=12, **SIZES | {"n_trials": 200, "target_rate": 0.5})
    brightness = np.max(data.images, axis=-1).reshape(200, -1)
    assert cross_val_score(RidgeClassifier(alpha=1e5), brightness, data.y).mean() > 0.7


def test_the_p300_of_a_task_has_its_own_latency():
    def latency(task):
        sizes = SIZES | {"n_trials": 200, "target_rate": 0.05, "sfreq": 100}
        data = make_rsvp(1, tasks=task, n_channels=1, snr=50, **sizes)
        return np.argmax(data.X[data.y == 1].mean(0) - data.X[data.y == 0].mean(0)) / 100

    assert latency("plane") > latency("car") + 0.03


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"tasks": "dog", "images": True}, "'plane', 'car'.*'dog'"),
        ({"tasks": ["car", "car"]}, "repeated"),
        ({"tasks": 3}, "names"),
        ({"images": True, "n_images": 1}, "n_images"),
    ],
)
def test_bad_tasks(params, message):
    with pytest.raises(ValueError, match=message):
        make_rsvp(**params)
