"""What a format's reader is given."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from apro_mm.data.annotations import Record
from apro_mm.data.images import shown_and_stored_size, size_fault
from apro_mm.data.names import read_class_names
from apro_mm.data.reading.image_folder import ImageFolder
from apro_mm.data.reading.report import IMAGES, Report
from apro_mm.data.reading.shapes import fits
from apro_mm.data.whole_images import check_decodes
from apro_mm.errors import InputError
from apro_mm.progress import progress_bar


@dataclass
class Source:
    """One split of a set.

    Attributes:
        files: The label files, as `files_under` gives them.
        root: Where to start looking for the set's other files, such as a list of classes.
        whole: Whether images that no label file names may belong to the set.
        reading: What follows the format's name in `--format`, as "boxes" in "yolo-boxes".
        turned: Images whose labels state their size before an EXIF turn, and the fault if the
            boxes are so too.
        subset: The split to read, from a file that holds several.
        decodes: Whether every image is decoded, to find damage within it.
    """

    files: Mapping[str, Path]
    root: Path
    images: ImageFolder
    classes: Path | None = None
    report: Report = field(default_factory=Report)
    whole: bool = True
    reading: str = ""
    turned: dict[str, str] = field(default_factory=dict)
    subset: str | None = None
    decodes: bool = False

    def each_file(self) -> Iterator[tuple[str, Path]]:
        yield from progress_bar(self.files.items(), "Reading labels", delay=2)

    def given_names(self) -> dict[int, str] | None:
        return read_class_names(self.classes) if self.classes else None

    def image_fields(self, path: Path, stated: tuple[int, int] | None = None) -> Record:
        """`file_name`, `width` and `height`, if the image is whole and of any stated size."""
        shown, stored = shown_and_stored_size(path)
        if self.decodes:
            check_decodes(path)
        name = self.images.name_of(path)
        if stated is not None and stated != shown:
            fault = size_fault(path, shown, stated, is_turned=stated == stored)
            if stated != stored:
                raise InputError(fault)
            self.turned[name] = fault
        return dict(file_name=name, width=shown[0], height=shown[1])

    def settled(self, coco: Record) -> Record:
        """What a reader gave, without any image whose boxes may lie on it unturned."""
        doubtful = {i["id"]: i for i in coco["images"] if i["file_name"] in self.turned}
        if _were_drawn_as_shown(coco, doubtful):
            for _ in doubtful:
                self.report.count(
                    "Turned images whose size is stated as stored, and boxes as shown"
                )
            return coco
        for image in doubtful.values():
            self.report.skip(IMAGES, self.turned[image["file_name"]])
        images = [image for image in coco["images"] if image["id"] not in doubtful]
        boxes = [each for each in coco["annotations"] if each["image_id"] not in doubtful]
        return dict(coco, images=images, annotations=boxes)


def _were_drawn_as_shown(coco: Record, images: dict[int | str, Record]) -> bool:
    """All of their boxes fit the images as shown, and some would not fit them unturned."""
    boxes = [
        (each["bbox"], image["width"], image["height"])
        for each in coco["annotations"]
        if (image := images.get(each["image_id"]))
    ]
    if not all(fits(box, width, height) for box, width, height in boxes):
        return False
    # Label Studio always draws on the image as shown.
    is_known = not boxes or "Label Studio" in str(coco.get("info"))
    return is_known or not all(fits(box, height, width) for box, width, height in boxes)
