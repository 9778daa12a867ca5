"""The options of `apro-mm label`, and what both ways of labelling do first and last."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from apro_mm.data.annotations import Record, has_mask
from apro_mm.data.files import check_new_folder, check_writable, refuse_to_overwrite
from apro_mm.data.formats import MASK_FORMATS, TOLERANCE, format_named
from apro_mm.data.masked_set import MaskedSet
from apro_mm.data.masks import check_masks
from apro_mm.data.reading.boxes import BoxSet, load_boxes
from apro_mm.devices import Device
from apro_mm.errors import InputError
from apro_mm.weights.sources import Source
from apro_mm.workflows.train.choices import FITTING_MINUTES

KEPT, LABELLED = "kept their own masks", "labelled by the model"
NOT_FOUND, TOO_SMALL = "filled, as no object was found", "filled, as they are under a pixel"
OUTSIDE = "left empty, as they are outside the image"


@dataclass
class LabelOptions:
    """The first six are as `load_boxes` takes them, and `to` names one of `MASK_FORMATS`."""

    ann: Path
    images: Path | None = None
    classes: Path | None = None
    format: str | None = None
    split: str | None = None
    strict: bool = False
    out: Path = Path("masks.json")
    to: str = "coco"
    polygons: bool = False
    tolerance: float = TOLERANCE
    keep_masks: bool = False
    review: Path | None = None

    def check_names(self) -> None:
        if (self.out.suffix.lower() == ".json") != (self.to == "coco"):
            wanted = "a .json file" if self.to == "coco" else f"a folder for --to {self.to}"
            raise InputError(f"--out must name {wanted}, got {self.out}")
        if self.review and self.review.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--review must name an .html file, got {self.review}")

    def read(
        self, other_inputs: Iterable[Path | None] = (), other_output: Path | None = None
    ) -> BoxSet:
        """The boxes, once it is sure that the results can be written without harm."""
        self.check_names()
        boxes = load_boxes(
            self.ann, self.images, self.classes, self.format, self.split, self.strict
        )
        if self.keep_masks:
            check_masks(boxes.coco, self.ann)
        outputs = list(filter(None, [self.out, self.review, other_output]))
        inputs = [self.ann, self.classes, *boxes.label_files, *other_inputs]
        refuse_to_overwrite(outputs, filter(None, inputs))
        if len({path.resolve() for path in outputs}) < len(outputs):
            raise InputError(f"{other_output} is named for two outputs")
        if self.to != "coco":
            check_new_folder(outputs.pop(0))
            if other_output and self.out.resolve() in other_output.resolve().parents:
                raise InputError(f"{other_output} cannot be within {self.out}, which must be empty")
        for path in outputs:
            # Within a folder that must stay empty for now, nothing may be made yet.
            if self.to == "coco" or self.out.resolve() not in path.resolve().parents:
                check_writable(path)
        return boxes

    def keeps(self, annotation: Record) -> bool:
        return self.keep_masks and has_mask(annotation)

    def write(
        self, boxes: BoxSet, new_fields: Callable[[Record], Record], outcomes: Counter[str]
    ) -> str:
        """Writes the results, and returns a summary.

        Args:
            new_fields: Gives what an annotation gains, unless it keeps its mask.
            outcomes: Counts how those masks came about.
        """
        annotations = boxes.coco["annotations"]
        kept = {each["id"] for each in annotations if self.keeps(each)}

        def finished(annotation: Record) -> Record:
            return annotation if annotation["id"] in kept else annotation | new_fields(annotation)

        masked = MaskedSet(boxes.coco, boxes.folder, finished, self.polygons, self.tolerance, kept)
        format_named(self.to, MASK_FORMATS).module.write(masked, self.out)
        if self.review:
            from apro_mm.workflows.labelling.review import write_review  # which loads torch

            write_review(masked, self.review)

        counts = (outcomes + Counter({KEPT: len(kept)})).most_common()
        listed = ", ".join(f"{count} {outcome}" for outcome, count in counts)
        replaced = sum(map(has_mask, annotations)) - len(kept)
        note = f" {replaced} had masks already, which --keep-masks would keep." if replaced else ""
        written = f"{self.out} and {self.review}" if self.review else self.out
        return f"Wrote {written}. Boxes: {listed or 'none'}.{note}"


@dataclass
class TeacherOptions:
    """How to label.

    Attributes:
        fast: One view of each box, and no student is fitted.
        weights: The teacher's file, folder or hub name. By default MobileSAM's.
        minutes: At most, for fitting.
        student: One that was saved, in place of fitting.
    """

    fast: bool = False
    weights: Source | None = None
    minutes: float = FITTING_MINUTES
    student: Path | None = None
    save_student: Path | None = None
    device: Device = None


@dataclass
class MarkOptions:
    """The options of `apro-mm label --marks`. By default the page is review.html in `out`."""

    marks: Sequence[Path]
    out: Path
    images: Path | None = None
    classes: Path | None = None
    brush: str | None = None
    weights: Source | None = None
    review: Path | None = None
    device: Device = None
