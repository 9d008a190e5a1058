"""Read images: files, PIL images and arrays all become 8-bit RGB."""

import contextlib
import hashlib
import os
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
from PIL import Image, ImageOps

from skeeg._base.typing import Array

# Behind transparent pixels. Neither a black nor a white drawing vanishes on it.
_BACKGROUND = (128, 128, 128, 255)
_MAX_CHANNELS = 4
# Arithmetic on an image in [0, 1] may overshoot by less than one 8-bit step.
_SLACK = 1 / 512


class ImageSet(Sequence[Array]):
    """Distinct images with the digest of each. Files stay on disk until they are asked for."""

    def __init__(self, sources: Sequence[str | Array], digests: Sequence[str]) -> None:
        self.sources, self.digests = list(sources), list(digests)

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return ImageSet(self.sources[index], self.digests[index])
        source = self.sources[index]
        if not isinstance(source, str):
            return source
        pixels = read_pixels(source)
        if digest(pixels) != self.digests[index]:
            raise ValueError("The file has changed since pair_with_images read it. Pair it again.")
        return pixels


class PackedImages(Sequence[Array]):
    """Images that lie many to a file, and are slow to read."""

    @abstractmethod
    def locate(self, position: int) -> tuple[Path, int, int]:
        """The file of an image, the image's position in it, and the number that it holds."""


def change_stamp(file: str | Path) -> tuple[int, ...]:
    """What changes whenever a file does, even if its time of modification is put back."""
    status = Path(file).stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def is_path(image: Any) -> TypeGuard[str | os.PathLike[str]]:
    """Whether ``image`` names a file."""
    return isinstance(image, str | os.PathLike)


def absolute(path: Any) -> str:
    """A path that still holds after a change of directory, and in another process."""
    return str(Path(path).expanduser().absolute())


def digest(pixels: Array) -> str:
    """A name for the content of an image, whatever it was stored as."""
    hasher = hashlib.sha256(str(pixels.shape).encode())
    hasher.update(np.ascontiguousarray(pixels).data)
    return hasher.hexdigest()[:32]


@contextlib.contextmanager
def naming(image: Any, trial: int) -> Iterator[None]:
    """Add the trial and the file to any failure to read ``image``."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # Pillow's decoders raise many types
        file = image if is_path(image) else getattr(image, "filename", None)
        message = f"Cannot read the image of trial {trial}{f' ({file})' if file else ''}."
        if isinstance(error, FileNotFoundError):
            raise FileNotFoundError(f"{message} There is no such file.") from error
        if not isinstance(error, ValueError):
            raise ValueError(f"{message} Replace it, or drop the trial: {error}") from error
        raise ValueError(f"{message} {error}") from error


def read_pixels(image: Any) -> Array:
    """The image as displayed: a new uint8 array of shape (height, width, 3)."""
    if is_path(image):
        with Image.open(image) as opened:
            # A camera's MPO file is a JPEG followed by its previews.
            if getattr(opened, "n_frames", 1) > 1 and opened.format != "MPO":
                raise ValueError("The file has several frames. Pass the one that was shown.")
            return _from_pillow(opened)
    if isinstance(image, Image.Image):
        return _from_pillow(image)
    return _from_array(np.asarray(image))


def _from_pillow(image: Image.Image) -> Array:
    upright = ImageOps.exif_transpose(image)
    # Pillow's own conversion would clip these modes to 255.
    if image.mode.startswith("I;16") or (image.mode, image.format) == ("I", "PPM"):
        return _from_array(np.asarray(upright) / 65535)
    if image.mode in ("I", "F"):
        return _from_array(np.asarray(upright))
    if upright.has_transparency_data:
        screen = Image.new("RGBA", upright.size, _BACKGROUND)
        upright = Image.alpha_composite(screen, upright.convert("RGBA"))
    return _from_array(np.asarray(upright.convert("RGB")))


def _from_array(array: Array) -> Array:
    if array.dtype.kind not in "buif":
        raise ValueError(
            f"Pass a path, a PIL image or an array of real numbers; got {array!r:.60}."
        )
    pixels = _eight_bits(_channels_last(array))
    if pixels.shape[2] in (2, 4):
        return _from_pillow(Image.fromarray(pixels))
    return np.broadcast_to(pixels, (*pixels.shape[:2], 3)).copy()


def _channels_last(array: Array) -> Array:
    if array.size and array.ndim == 2:
        return array[..., None]
    if array.size and array.ndim == 3:
        first, _, last = array.shape
        if last > _MAX_CHANNELS >= first:
            return np.moveaxis(array, 0, -1)
        if last == 3 or (last <= _MAX_CHANNELS and first != 3):
            return array
    raise ValueError(
        f"Its shape {array.shape} is not clearly (height, width), with or without an axis of 1 to "
        "4 channels before or after. Reshape it, or pass a PIL image."
    )


def _eight_bits(array: Array) -> Array:
    if array.dtype == np.uint8:
        return array
    values = array.astype(np.float64)
    low, high = values.min(), values.max()
    if (array.dtype.kind, array.dtype.itemsize) == ("u", 2):
        # Values that stay below 256 may be a dark 16-bit image or an 8-bit one.
        white = None if 0 < high <= 255 else 65535
    elif array.dtype.kind in "bf" and low >= -_SLACK and high <= 1 + _SLACK:
        white = 1
    else:
        white = 255 if low >= 0 and high <= 255 and (values == values.round()).all() else None
    if white is None:
        raise ValueError(
            f"Its {array.dtype} values run from {low:g} to {high:g}, so their scale is unclear. "
            "Pass uint8, or floats from 0 to 1, without any normalisation."
        )
    return (values * (255 / white)).round().astype(np.uint8)
