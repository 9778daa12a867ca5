"""Reading and writing video, through PyAV."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apro_mm.data.files import replacing
from apro_mm.errors import InputError, require_extra

VIDEO_SUFFIXES = (".mp4", ".mov", ".m4v", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".wmv", ".mts")
USUAL_RATE, TICKS = 25, 1000  # a second


class Frame(NamedTuple):
    """`rgb` [H, W, 3] is upright, as a player shows it. `number` and `seconds` count from 0."""

    number: int
    seconds: float
    rgb: np.ndarray


def is_video(path: Path) -> bool:
    return path.suffix.lower() in VIDEO_SUFFIXES


def read_frames(path: Path) -> Iterator[Frame]:
    """A file that is damaged gives the frames before the damage, and then an error."""
    av, count, start = require_extra("av", "video"), 0, None
    try:
        with path.open("rb") as file, av.open(file) as container:
            if not container.streams.video:
                raise InputError(f"{path}: it holds no video")
            stream = container.streams.video[0]
            rate, promised = stream.average_rate or USUAL_RATE, stream.frames
            packets = 0
            for packet in container.demux(stream):
                packets += packet.size > 0
                for frame in packet.decode():
                    seconds = float(count / rate) if frame.time is None else frame.time
                    start = seconds if start is None else start
                    rgb = np.rot90(frame.to_ndarray(format="rgb24"), round(frame.rotation / 90))
                    yield Frame(count, seconds - start, np.ascontiguousarray(rgb))
                    count += 1
            # An AVI file also counts frames that only repeat the one before.
            if not count or (packets < promised and container.format.name != "avi"):
                raise InputError(f"{path}: not a whole video; it ends after {count:,} frames")
    except (av.FFmpegError, OSError) as error:
        raise InputError(
            f"{path}: not a whole video after {count:,} frames ({error.strerror})"
        ) from None


@contextmanager
def writing_video(path: Path) -> Iterator[Callable[[np.ndarray, float], None]]:
    """Gives a function that adds a picture [H, W, 3] at a time in seconds. It writes an MP4."""
    av = require_extra("av", "video")
    with (
        replacing(path, durable=False) as partial,
        partial.open("wb") as file,
        av.open(file, "w", "mp4") as container,
    ):
        codec = "libx264" if "libx264" in av.codecs_available else "mpeg4"
        stream, ticks = container.add_stream(codec, USUAL_RATE), [-1]
        stream.codec_context.time_base = Fraction(1, TICKS)

        def add(rgb: np.ndarray, seconds: float) -> None:
            # The codecs need even sides.
            even = np.pad(rgb, ((0, rgb.shape[0] % 2), (0, rgb.shape[1] % 2), (0, 0)), "edge")
            if ticks[0] < 0:
                stream.height, stream.width = even.shape[:2]
            frame = av.VideoFrame.from_ndarray(even, "rgb24")
            frame.pts = ticks[0] = max(round(seconds * TICKS), ticks[0] + 1)
            frame.time_base = Fraction(1, TICKS)
            container.mux(stream.encode(frame))

        yield add
        container.mux(stream.encode())
