"""Figures as the frames of a film: a GIF, or through ffmpeg an MP4."""

import io
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from sheettools.errors import BadInput, Failure
from sheettools.plots.options import USUAL_FPS, Options


def require_encoder(form: str) -> None:
    if form == "mp4" and not shutil.which("ffmpeg"):
        raise BadInput("an .mp4 needs ffmpeg, which is not on the PATH: ask for a .gif")


def encode(figures: Iterable[Figure], count: int, options: Options, form: str) -> bytes:
    frames, fps = _frames(figures, options.dpi), options.fps or USUAL_FPS
    if form == "gif":  # the usual choice of palette would drop the rare colours of peaks
        frames = (frame.quantize(256, Image.Quantize.MAXCOVERAGE) for frame in frames)
        # A GIF counts in 10 ms. Rounding the frames' times, not their delays, lets no error add up.
        times = 10 * np.floor(100 * np.arange(count + 1) / fps + 0.5).astype(int)
        stream, delays = io.BytesIO(), np.diff(times).tolist()
        next(frames).save(
            stream, "GIF", save_all=True, append_images=frames, duration=delays, loop=0
        )
        return stream.getvalue()
    with tempfile.TemporaryDirectory() as folder:
        for index, frame in enumerate(frames):
            frame.save(Path(folder, f"{index}.png"), compress_level=1)
        command = f"ffmpeg -nostdin -v error -framerate {fps} -i %d.png -pix_fmt yuv420p film.mp4"
        done = subprocess.run(command.split(), cwd=folder, capture_output=True, check=False)
        if done.returncode:
            raise Failure(
                f"ffmpeg failed ({done.stderr.decode(errors='replace').strip()}): ask for a .gif"
            )
        return Path(folder, "film.mp4").read_bytes()


def _frames(figures: Iterable[Figure], dpi: int) -> Iterator[Image.Image]:
    """All of the first one's size, made even for the sake of video codecs."""
    size = inches = None
    for figure in figures:
        figure.set_size_inches(inches := inches or tuple(figure.get_size_inches()))
        stream = io.BytesIO()
        figure.savefig(stream, format="png", dpi=dpi, pil_kwargs={"compress_level": 0})
        image = Image.open(stream).convert("RGB")
        size = size or (image.width + image.width % 2, image.height + image.height % 2)
        frame = Image.new("RGB", size, "white")
        frame.paste(image)
        yield frame
