import pickle

import joblib
import mne
import numpy as np
import pytest
from PIL import Image
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from skeeg.datasets import make_rsvp, pair_with_images
from skeeg.erp import HDCA
from skeeg.preprocessing import Bandpass, TrialScaler

RGB = np.random.default_rng(0).integers(256, size=(6, 9, 3), dtype=np.uint8)
GREY = RGB[..., 0]
GREY_AS_RGB = np.dstack([GREY] * 3)
OPAQUE = np.full_like(GREY, 255)


def eeg(n_trials):
    return np.random.default_rng(0).normal(size=(n_trials, 3, 32))


def read(image):
    return pair_with_images(eeg(1), [image], "plane").images[0]


@pytest.mark.parametrize(
    ("image", "expected"),
    [
        (RGB, RGB),
        (RGB / 255, RGB),
        ((RGB / 255).astype(np.float16), RGB),
        (RGB.astype(np.float32), RGB),
        (RGB.astype(np.int64), RGB),
        (RGB.tolist(), RGB),
        (RGB.astype(np.uint16) * 257, RGB),
        ((RGB.astype(np.uint16) * 257).astype(">u2"), RGB),
        (RGB.transpose(2, 0, 1), RGB),
        (RGB[::-1, ::-1], RGB[::-1, ::-1]),
        (RGB[:1, :1], RGB[:1, :1]),
        (np.dstack([RGB, OPAQUE]), RGB),
        (np.dstack([RGB, OPAQUE]).transpose(2, 0, 1), RGB),
        (np.dstack([RGB, 0 * OPAQUE]), np.full_like(RGB, 128)),
        (GREY, GREY_AS_RGB),
        (GREY[None], GREY_AS_RGB),
        (GREY[..., None], GREY_AS_RGB),
        (np.dstack([GREY, OPAQUE]), GREY_AS_RGB),
        (GREY > 99, 255 * (GREY_AS_RGB > 99)),
        (Image.fromarray(RGB), RGB),
        (Image.fromarray(RGB).convert("CMYK"), RGB),
        (Image.fromarray(GREY > 99), 255 * (GREY_AS_RGB > 99)),
        (Image.fromarray((GREY / 255).astype(np.float32)), GREY_AS_RGB),
    ],
)
def test_every_kind_of_image_gives_its_pixels(image, expected):
    assert read(image).dtype == np.uint8
    np.testing.assert_array_equal(read(image), expected)


@pytest.mark.parametrize("suffix", ["png", "tiff", "pgm"])
def test_sixteen_bit_files_are_scaled_not_clipped(tmp_path, suffix):
    Image.fromarray(GREY.astype(np.uint16) * 257).save(path := tmp_path / f"deep.{suffix}")
    np.testing.assert_array_equal(read(path), GREY_AS_RGB)


@pytest.mark.parametrize("suffix", ["png", "gif"])
def test_palettes_give_colours_and_transparency(tmp_path, suffix):
    image = Image.fromarray(np.array([[0, 1, 2]], dtype=np.uint8))
    image.putpalette([255, 0, 0, 0, 0, 255, 9, 9, 9])
    image.save(path := tmp_path / f"palette.{suffix}", transparency=2)
    assert read(path).tolist() == [[[255, 0, 0], [0, 0, 255], [128, 128, 128]]]


@pytest.mark.parametrize("suffix", ["png", "tiff"])
def test_exif_rotation_is_applied_once(tmp_path, suffix):
    exif = Image.Exif()
    exif[0x0112] = 6  # to be turned clockwise
    Image.fromarray(RGB).save(path := tmp_path / f"turned.{suffix}", exif=exif)
    np.testing.assert_array_equal(read(path), np.rot90(RGB, -1))
    with Image.open(path) as opened:
        np.testing.assert_array_equal(read(opened), np.rot90(RGB, -1))


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (RGB / 128 - 1, "scale is unclear"),
        (RGB / 100, "scale is unclear"),
        (RGB.astype(np.uint16), "scale is unclear"),
        (RGB.astype(int) * 16, "scale is unclear"),
        (np.full((5, 5), np.nan), "nan"),
        (np.zeros((8, 8, 8)), "shape"),
        (np.zeros((3, 8, 4)), "shape"),
        (np.zeros((0, 8, 3)), "shape"),
        (7, "shape"),
        (None, "Pass a path"),
    ],
)
def test_doubtful_images_are_refused(image, cause):
    with pytest.raises(ValueError, match=f"trial 1.*{cause}"):
        pair_with_images(eeg(2), [RGB, image], "plane")


def test_an_unreadable_file_is_named_with_its_trial(tmp_path):
    Image.fromarray(RGB).save(good := tmp_path / "good.png")
    (tmp_path / "cut.png").write_bytes(good.read_bytes()[:-80])
    (tmp_path / "text.jpg").write_text("not an image")
    (tmp_path / "folder.png").mkdir()
    frames = [Image.fromarray(GREY), Image.fromarray(255 - GREY)]
    frames[0].save(tmp_path / "film.gif", save_all=True, append_images=frames[1:])
    for name in ("cut.png", "text.jpg", "folder.png", "film.gif", "absent.png"):
        kind = FileNotFoundError if name == "absent.png" else ValueError
        with pytest.raises(kind, match=f"trial 2 .*{name}"):
            pair_with_images(eeg(3), [good, good, tmp_path / name], "plane")


def test_each_distinct_image_is_held_once_however_it_is_given(tmp_path):
    Image.fromarray(RGB).save(path := tmp_path / "same.png")
    images = [RGB, GREY, path, Image.fromarray(RGB), RGB / 255, RGB.reshape(9, 6, 3), str(path)]
    X = pair_with_images(eeg(7), iter(images), "plane")
    assert X.image_index.tolist() == [0, 1, 0, 0, 0, 2, 0]
    assert len(X.images) == 3
    stack = np.stack([RGB, 255 - RGB, RGB])
    assert pair_with_images(eeg(3), stack, "plane").image_index.tolist() == [0, 1, 0]


def test_later_changes_to_an_array_do_not_reach_x():
    image = RGB.copy()
    held = read(image)
    image[:] = 0
    np.testing.assert_array_equal(held, RGB)


def test_relative_paths_survive_pickling_and_a_change_of_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(RGB).save("飞机 é.png")
    X = pair_with_images(eeg(1), np.array(["飞机 é.png"]), "plane")
    monkeypatch.chdir(tmp_path.parent)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(X)).images[0], RGB)


def test_a_changed_file_changes_the_hash_and_is_not_read_in_place_of_the_old(tmp_path):
    Image.fromarray(RGB).save(path := tmp_path / "image.png")
    before = pair_with_images(eeg(1), [path], "plane")
    Image.fromarray(GREY).save(path)
    assert joblib.hash(before) != joblib.hash(pair_with_images(eeg(1), [path], "plane"))
    with pytest.raises(ValueError, match="has changed"):
        before.images[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((eeg(5), [RGB] * 4, "plane"), "4 images for 5 trials"),
        ((eeg(5), [RGB] * 5, ["plane"] * 2), "2 prompts for 5 trials"),
        ((eeg(2), [RGB] * 2, ["plane", None]), "None for trial 1"),
        ((eeg(2), [RGB] * 2, " "), "names the target"),
        ((eeg(1)[0], [RGB] * 3, "plane"), "one trial"),
        ((eeg(5), "a.png", "plane"), "one image for each trial"),
        ((eeg(2), {"a.png", "b.png"}, "plane"), "one image for each trial"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pair_with_images(*arguments)


@pytest.mark.parametrize("key", [slice(1, 4, 2), [3, 0, 3], np.arange(4) > 1, -1, ([2], ...)])
@pytest.mark.parametrize("container", ["array", "epochs", "list of epochs"])
def test_slices_keep_eeg_images_and_prompts_together(key, container):
    data, prompts = eeg(4), np.array(list("abcd"))
    epochs = mne.EpochsArray(data, mne.create_info(3, 32, "eeg"), verbose=False)
    given = {"array": data, "epochs": epochs, "list of epochs": [epochs[i] for i in range(4)]}
    X = pair_with_images(given[container], [RGB // (1 + i) for i in range(4)], prompts)[key]
    rows = np.atleast_1d(np.arange(4)[key])
    np.testing.assert_array_equal(np.asarray(X), data[rows])
    np.testing.assert_array_equal(X.prompts, prompts[rows])
    assert [X.images[i].max() for i in X.image_index] == list(int(RGB.max()) // (1 + rows))


def test_epochs_are_counted_after_rejection():
    signal = np.random.default_rng(0).normal(size=(2, 500))
    signal[0, 210] = 1e3
    raw = mne.io.RawArray(signal, mne.create_info(2, 100, "eeg"), verbose=False)
    events = np.array([[100, 0, 1], [200, 0, 1], [300, 0, 1]])
    epochs = mne.Epochs(raw, events, reject={"eeg": 100}, verbose=False)
    with pytest.raises(ValueError, match=r"3 images for 2 trials.*selection"):
        pair_with_images(epochs, [RGB] * 3, "plane")


def test_transformers_keep_the_images_and_classifiers_use_the_eeg():
    data = make_rsvp(1, n_blocks=1, n_trials=90, sfreq=64, target_rate=0.3, random_state=0)
    X = pair_with_images(data.X, [RGB, GREY, RGB] * 30, "plane")
    scaled = TrialScaler().fit_transform(X)
    np.testing.assert_array_equal(scaled.eeg, TrialScaler().fit_transform(data.X))
    assert scaled.images is X.images

    model = make_pipeline(Bandpass(1, 15, sfreq=64), HDCA())
    plain = cross_val_score(model, data.X, data.y, cv=3, scoring="roc_auc")
    search = GridSearchCV(model, {}, cv=3, scoring="roc_auc", n_jobs=2).fit(X, data.y)
    assert search.best_score_ == pytest.approx(plain.mean())
