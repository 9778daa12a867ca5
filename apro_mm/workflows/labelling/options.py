"""The options of `apro-mm label`, and what both ways of labelling do first and last."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from apro_mm.data.annotations import Record, has_mask
from apro_mm.data.decisions import REVIEWS
from apro_mm.data.files import check_new_folder, check_writable, refuse_to_overwrite
from apro_mm.data.formats import TOLERANCE
from apro_mm.data.masked_set import MaskedSet
from apro_mm.data.masks import check_masks
from apro_mm.data.reading.all_splits import load_split
from apro_mm.data.reading.boxes import BoxSet
from apro_mm.data.seals import refuse_unless_sealed
from apro_mm.devices import Device
from apro_mm.errors import InputError
from apro_mm.weights.sources import Source
from apro_mm.workflows.labelling.delivering import deliver

if TYPE_CHECKING:
    from apro_mm.inference.tidying import Tidying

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
    min_confidence: float = 0.0
    drop_strays: float = 0.0
    fill_holes: float = 0.0

    @property
    def tidying(self) -> Tidying:
        from apro_mm.inference.tidying import Tidying  # which loads torch

        return Tidying(self.drop_strays, self.fill_holes)

    @property
    def is_one_file(self) -> bool:
        """All splits go to a COCO folder, unless `out` names a .json file."""
        return self.to == "coco" and (self.split != "all" or self.out.suffix.lower() == ".json")

    @property
    def reviewed_file(self) -> Path | None:
        """The COCO file to which the page's decisions apply."""
        if self.review is None:
            return None
        return self.out if self.is_one_file else self.review.with_suffix(".masks.json")

    def check_names(self) -> None:
        if (self.out.suffix.lower() == ".json") != self.is_one_file:
            wanted = "a .json file" if self.to == "coco" else f"a folder for --to {self.to}"
            raise InputError(f"--out must name {wanted}, got {self.out}")
        if self.review and self.review.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--review must name an .html file, got {self.review}")

    def read(
        self, other_inputs: Iterable[Path | None] = (), other_output: Path | None = None
    ) -> BoxSet:
        """The boxes, once it is sure that the results can be written without harm."""
        self.check_names()
        reading = self.classes, self.format, self.split, self.strict
        boxes = load_split(self.ann, self.images, *reading, decodes=True)
        if any(map(self.keeps, boxes.coco["annotations"])):
            check_masks(boxes.coco, self.ann)
        beside_page = None if self.is_one_file else self.reviewed_file
        outputs = list(filter(None, [self.out, self.review, beside_page, other_output]))
        images = [boxes.folder / image["file_name"] for image in boxes.coco["images"]]
        inputs = [self.ann, self.classes, *boxes.label_files, *images, *other_inputs]
        refuse_to_overwrite(outputs, filter(None, inputs))
        if len({path.resolve() for path in outputs}) < len(outputs):
            raise InputError(f"{other_output} is named for two outputs")
        if not self.is_one_file:
            check_new_folder(outputs.pop(0))
            if other_output and self.out.resolve() in other_output.resolve().parents:
                raise InputError(f"{other_output} cannot be within {self.out}, which must be empty")
        for path in outputs:
            # Within a folder that must stay empty for now, nothing may be made yet.
            if self.is_one_file or self.out.resolve() not in path.resolve().parents:
                check_writable(path)
            if path != other_output:
                refuse_unless_sealed(path)
        return boxes

    def keeps(self, annotation: Record) -> bool:
        is_reviewed = annotation.get("mask_review") in (REVIEWS["accept"], REVIEWS["clicks"])
        return (self.keep_masks or is_reviewed) and has_mask(annotation)

    def write(
        self,
        boxes: BoxSet,
        new_fields: Callable[[Record], Record],
        outcomes: Counter[str],
        others: Callable[[Record], list[Record]] = lambda annotation: [],
    ) -> str:
        """Writes the results, and returns a summary.

        Args:
            new_fields: Gives what an annotation gains, unless it keeps its mask.
            outcomes: Counts how those masks came about.
            others: Gives its other candidates, for the review.
        """
        annotations = boxes.coco["annotations"]
        kept = {each["id"] for each in annotations if self.keeps(each)}

        def finished(annotation: Record) -> Record:
            if annotation["id"] in kept:
                return annotation
            return {k: v for k, v in annotation.items() if k != "mask_review"} | new_fields(
                annotation
            )

        is_coco = all(path.suffix.lower() == ".json" for path in boxes.label_files)
        masked = MaskedSet(boxes.coco, boxes.folder, finished, kept=kept, has_own_ids=is_coco)
        written = deliver(self, masked, others)
        counts = (outcomes + Counter({KEPT: len(kept)})).most_common()
        listed = ", ".join(f"{count} {outcome}" for outcome, count in counts)
        replaced = sum(map(has_mask, annotations)) - len(kept)
        note = f" {replaced} had masks already, which --keep-masks would keep." if replaced else ""
        return f"{written} Boxes: {listed or 'none'}.{note}"


@dataclass
class TeacherOptions:
    """How to label.

    Attributes:
        fast: One view of each box, and neither a mask head nor a student is fitted.
        weights: The teacher's file, folder or hub name. By default the student's own teacher,
            or MobileSAM if `fast`, or else SAM 2.1.
        minutes: Fits a student, for at most so long. By default, only masks that are kept do.
        student: One that was saved, in place of fitting.
    """

    fast: bool = False
    weights: Source | None = None
    minutes: float | None = None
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
