"""Image files."""

import warnings
from io import BytesIO
from pathlib import Path

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from solvers.files.limits import MOST_IMAGE_PIXELS, MOST_PIXELS
from solvers.files.text import read_bytes
from solvers.messages import InputError


def read_image(path: Path) -> NDArray[np.uint8]:
    """Grey values as the sensor held them: a turn noted in the file's tags is not applied."""
    content = BytesIO(read_bytes(path))
    try:
        with warnings.catch_warnings(action="error", category=PIL.Image.DecompressionBombWarning):
            image = PIL.Image.open(content, formats=["PNG", "JPEG", "BMP", "TIFF", "PPM"])
            if image.width * image.height > MOST_IMAGE_PIXELS:
                raise PIL.Image.DecompressionBombError
            if image.mode[0] not in "IF":
                return np.array(image.convert("L"))
            deep = np.nan_to_num(np.array(image, dtype=float)).clip(0)
    except (PIL.Image.DecompressionBombError, PIL.Image.DecompressionBombWarning):
        raise InputError(f"{path}: has over {MOST_IMAGE_PIXELS} pixels. Use a smaller image.") from None
    except (OSError, ValueError, SyntaxError):
        raise InputError(f"{path}: not a whole PNG, JPEG, BMP, TIFF or PGM image. Save or copy it again.") from None
    grey: NDArray[np.uint8] = np.rint(deep * 255 / max(deep.max(), 1e-9)).astype(np.uint8)
    return grey


def read_images(paths: list[Path]) -> NDArray[np.uint8]:
    """(images, height, width) of one camera."""
    images = [read_image(paths[0])]
    if len(paths) * images[0].size > MOST_PIXELS:
        raise InputError(f"{paths[0]}: {len(paths)} such images have over {MOST_PIXELS} pixels in all. Use fewer.")
    for path in paths[1:]:
        images.append(image := read_image(path))
        if image.shape != images[0].shape:
            sizes = [f"{part.shape[1]} × {part.shape[0]}" for part in (image, images[0])]
            raise InputError(
                f"{path}: is {sizes[0]} pixels, but {paths[0].name} is {sizes[1]}. Use one camera setting."
            )
    return np.array(images)


def png_bytes(image: NDArray[np.uint8]) -> bytes:
    buffer = BytesIO()
    PIL.Image.fromarray(image).save(buffer, "PNG", compress_level=1)
    return buffer.getvalue()
