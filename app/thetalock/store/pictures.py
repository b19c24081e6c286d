"""A lab's pictures, read the same way for the check, the subject's screen and the console."""

import hashlib
import io
import warnings
from pathlib import Path
from typing import Any

from thetalock.model.errors import InputError

MAX_PICTURE_BYTES, MAX_PICTURE_PX = 50_000_000, 8192
_SHOWN_PX = 2048  # more would only lengthen the pause before a trial
_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "TIFF")


def read_picture(path: Path, sha256: str = "") -> Any:
    """A Pillow image in RGBA, upright. With `sha256`, the file must still be that one."""
    from PIL import Image, ImageOps, UnidentifiedImageError

    try:
        with path.open("rb") as file:
            content = file.read(MAX_PICTURE_BYTES + 1)
        if len(content) > MAX_PICTURE_BYTES:
            raise ValueError(f"it is larger than {MAX_PICTURE_BYTES / 1e6:g} MB")
        if sha256 and hashlib.sha256(content).hexdigest() != sha256:
            raise ValueError("it has changed since the visit began")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about tags, and a size that is refused below
            picture: Any = Image.open(io.BytesIO(content), formats=_FORMATS)
            if max(picture.size) > MAX_PICTURE_PX:
                raise ValueError(f"it is over {MAX_PICTURE_PX} pixels wide or high")
            picture = ImageOps.exif_transpose(picture)
            if picture.mode.startswith("I;16"):  # which `convert` would clip to white
                picture = picture.convert("I").point(lambda value: value / 257)
            picture = picture.convert("RGBA")
    except Exception as error:  # Pillow raises several kinds on a damaged file
        why = getattr(error, "strerror", None) or error
        why = "it is no picture" if isinstance(error, UnidentifiedImageError) else why
        raise InputError(
            f"The picture {path} cannot be used: {why}. Give a PNG, JPEG, BMP, GIF or TIFF file."
        ) from None
    picture.thumbnail((_SHOWN_PX, _SHOWN_PX))
    return picture
