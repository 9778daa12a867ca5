"""Going through the images and videos. A damaged one costs only itself."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from apro_mm.calls import Report
from apro_mm.data.files import (
    check_new_folder,
)
from apro_mm.data.folders import walk
from apro_mm.data.formats import MASK_FORMATS
from apro_mm.data.images import IMAGE_SUFFIXES, find_images, read_rgb
from apro_mm.data.output_folder import OutputFolder
from apro_mm.data.pictures import save_picture
from apro_mm.data.plurals import counted
from apro_mm.data.video import VIDEO_SUFFIXES, Frame, is_video, read_frames, writing_video
from apro_mm.data.work_dir import WorkDir
from apro_mm.errors import InputError, require_extra
from apro_mm.inference.loading import load_model
from apro_mm.inference.models import InstanceModel
from apro_mm.log import logger
from apro_mm.progress import progress_bar
from apro_mm.workflows.predict.instances import InstanceOutputs
from apro_mm.workflows.predict.label_maps import LabelMapOutputs
from apro_mm.workflows.predict.options import PredictOptions
from apro_mm.workflows.predict.outputs import VIDEO_TAG, Outputs, Picture


def run_prediction(options: PredictOptions) -> Report:
    out = options.out
    own = [out / name for name in ("overlays", "labels", *(each.name for each in MASK_FORMATS))]
    files = _find_inputs(options, [out, options.model, *own])
    if any(map(is_video, files.values())):
        require_extra("av", "video")
    folder = OutputFolder(out, [WorkDir(options.model).model_digests(), options.min_score])
    folder.check([_overlay_in(out, *each) for each in files.items()], files.values())
    if options.to not in (None, "coco"):
        check_new_folder(out / str(options.to))
    with folder.locked():
        model = load_model(options.model, options.device)
        kind = InstanceOutputs if isinstance(model, InstanceModel) else LabelMapOutputs
        job = Job(kind(model, options, folder), folder)
        job.outputs.begin(files)
        pictures = [
            picture
            for name, path in progress_bar(files.items(), "Predicting", unit="file")
            for picture in job.run(name, path)
        ]
        if pictures:
            report = job.outputs.finish((each, folder.read(each.key)) for each in pictures)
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


def _overlay_in(out: Path, name: str, path: Path) -> Path:
    return out / "overlays" / f"{name}{'.mp4' if is_video(path) else '.jpg'}"


@dataclass
class Job:
    outputs: Outputs
    progress: OutputFolder
    faults: list[str] = field(default_factory=list)

    def overlay_of(self, picture: Picture) -> Path:
        return _overlay_in(self.progress.staged(picture.key), picture.name, picture.path)

    def run(self, name: str, path: Path) -> list[Picture]:
        """Leaves a result for each picture that it returns."""
        if not path.is_file():
            self._note(InputError(f"{path}: No such file or directory"))
            return []
        picture = Picture(self.progress.key(name, path), name, path)
        return self._video(picture) if is_video(path) else self._image(picture)

    def _image(self, picture: Picture) -> list[Picture]:
        if self.progress.read(picture.key) is None:
            try:
                rgb = read_rgb(picture.path)
            except InputError as error:
                self._note(error)
                return []
            result, drawn = self.outputs.predict(picture, rgb)
            save_picture(self.overlay_of(picture), drawn)
            self.progress.keep(picture.key, result)
        return [picture]

    def _video(self, video: Picture) -> list[Picture]:
        pictures: list[Picture] = []
        with ExitStack() as stack:
            for number, seconds, rgb in progress_bar(
                self._frames(video.path), unit="frame", leave=False
            ):
                if not pictures:
                    add = stack.enter_context(writing_video(self.overlay_of(video)))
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
