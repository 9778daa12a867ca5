"""Going through the images and videos. A damaged one costs only itself."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from apro_mm.calls import Report
from apro_mm.data.files import PARTIAL, refuse_to_overwrite, sole_writer
from apro_mm.data.folders import walk
from apro_mm.data.images import IMAGE_SUFFIXES, find_images, read_rgb
from apro_mm.data.pictures import save_picture
from apro_mm.data.plurals import counted
from apro_mm.data.video import VIDEO_SUFFIXES, Frame, is_video, read_frames, writing_video
from apro_mm.errors import InputError, require_extra
from apro_mm.inference.loading import load_model
from apro_mm.inference.models import InstanceModel
from apro_mm.log import logger
from apro_mm.progress import progress_bar
from apro_mm.workflows.predict.instances import InstanceOutputs
from apro_mm.workflows.predict.label_maps import LabelMapOutputs
from apro_mm.workflows.predict.options import PredictOptions
from apro_mm.workflows.predict.outputs import VIDEO_TAG, Outputs, Picture
from apro_mm.workflows.predict.progress import PredictionProgress


def run_prediction(options: PredictOptions) -> Report:
    model, out = load_model(options.model, options.device), options.out
    is_for_boxes = isinstance(model, InstanceModel)
    outputs = (InstanceOutputs if is_for_boxes else LabelMapOutputs)(model, options)
    without = [out, out / "overlays", options.model, *outputs.folders]
    files = _find_inputs(options, without)
    if any(map(is_video, files.values())):
        require_extra("av", "video")
    job = Job(outputs, PredictionProgress(out, options.model, options.min_score), out / "overlays")
    refuse_to_overwrite((job.overlay_of(*each) for each in files.items()), files.values())
    outputs.begin(files)
    with sole_writer(job.progress.path):
        for folder in (out / "overlays", out / "labels"):
            for partial in folder.rglob(f"{PARTIAL}*"):  # a killed run's
                partial.unlink()
        if any(job.progress.path.glob("*.json")):
            logger.info(f"Going on from {job.progress.path}.")
        pictures = [
            picture
            for name, path in progress_bar(files.items(), "Predicting", unit="file")
            for picture in job.run(name, path)
        ]
        if pictures:
            report = outputs.finish((each, job.progress.read(each.key)) for each in pictures)
        job.progress.remove()
    if not pictures:
        raise InputError(job.faults[0])
    if job.faults:
        damaged = counted(len(job.faults), "file")
        note = f"{damaged} could not be read whole. The first: {job.faults[0]}"
        report = replace(report, summary=f"{report}\n{note}")
    return replace(report, metrics=dict(report.metrics, damaged=job.faults))


def _find_inputs(options: PredictOptions, without: list[Path]) -> dict[str, Path]:
    """A phone saves a photo and its clip under one name, so videos are named apart."""
    videos = [path for path in options.paths if path.is_file() and is_video(path)]
    folders = [path for path in options.paths if path.is_dir()]
    videos += [path for path in folders if walk(path, VIDEO_SUFFIXES, without)]
    only_videos = {
        path for path in videos if path.is_file() or not walk(path, IMAGE_SUFFIXES, without)
    }
    files = find_images([path for path in options.paths if path not in only_videos], without)
    for name, path in find_images(videos, without, VIDEO_SUFFIXES).items():
        files[name + VIDEO_TAG if name in files else name] = path
    return files


@dataclass
class Job:
    outputs: Outputs
    progress: PredictionProgress
    overlays: Path
    faults: list[str] = field(default_factory=list)

    def overlay_of(self, name: str, path: Path) -> Path:
        return self.overlays / f"{name}{'.mp4' if is_video(path) else '.jpg'}"

    def run(self, name: str, path: Path) -> list[Picture]:
        """Leaves a result for each picture that it returns."""
        if not path.is_file():
            self._note(InputError(f"{path}: No such file or directory"))
            return []
        picture = Picture(self.progress.key(name, path), name, path)
        return self._video(picture) if is_video(path) else self._image(picture)

    def _image(self, picture: Picture) -> list[Picture]:
        overlay = self.overlay_of(picture.name, picture.path)
        if self.progress.read(picture.key) is None or not overlay.exists():
            try:
                rgb = read_rgb(picture.path)
            except InputError as error:
                self._note(error)
                return []
            result, drawn = self.outputs.predict(picture, rgb)
            save_picture(overlay, drawn)
            self.progress.keep(picture.key, result)
        return [picture]

    def _video(self, video: Picture) -> list[Picture]:
        pictures: list[Picture] = []
        with ExitStack() as stack:
            for number, seconds, rgb in progress_bar(
                self._frames(video.path), unit="frame", leave=False
            ):
                if not pictures:
                    add = stack.enter_context(
                        writing_video(self.overlay_of(video.name, video.path))
                    )
                picture = video._replace(
                    key=f"{video.key}-{number}", frame=number, seconds=round(seconds, 4)
                )
                if (result := self.progress.read(picture.key)) is None:
                    result, drawn = self.outputs.predict(picture, rgb)
                    self.progress.keep(picture.key, result)
                else:
                    drawn = self.outputs.redraw(picture, rgb, result)
                add(np.array(drawn), seconds)
                pictures.append(picture)
        return pictures

    def _frames(self, path: Path) -> Iterator[Frame]:
        try:
            yield from read_frames(path)
        except InputError as error:
            self._note(error)

    def _note(self, error: InputError) -> None:
        self.faults.append(str(error))
        logger.warning(f"Skipped: {error}")
