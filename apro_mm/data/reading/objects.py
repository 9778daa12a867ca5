"""One image's shapes as objects: the parts of a group are joined, and holes are cut."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from apro_mm.data.annotations import Record
from apro_mm.data.masks import check_outline_length
from apro_mm.data.patches import MaskPatch
from apro_mm.data.reading.collector import Collector
from apro_mm.data.reading.shapes import box_round, corners_of


@dataclass
class _Object:
    annotation: Record
    polygons: list[list[float]] = field(default_factory=list)
    patches: list[MaskPatch] = field(default_factory=list)


class ImageObjects:
    """For the collector's last image. A shape's `segmentation` may also be a `MaskPatch`."""

    def __init__(self, boxes: Collector, image: Record) -> None:
        self.boxes, self.size = boxes, (image["height"], image["width"])
        self._objects: dict[Any, _Object] = {}

    def add(self, name: Any, group: Any, fields: Record) -> None:
        """Shapes of one name and group are one object. A box among masks adds only to the box."""
        fields = dict(fields)
        mask = fields.pop("segmentation", None)
        if isinstance(mask, list):
            check_outline_length(mask)
        if (own := self._objects.get(key := self._key(name, group))) is None:
            own = self._objects[key] = _Object(self.boxes.add_box(name, **fields))
        else:
            box = box_round([*corners_of(own.annotation["bbox"]), *corners_of(fields["bbox"])])
            own.annotation.update(bbox=box, area=box[2] * box[3])
            if "attributes" in fields:
                own.annotation["attributes"] = fields["attributes"] | own.annotation.get(
                    "attributes", {}
                )
        if isinstance(mask, MaskPatch):
            own.patches.append(mask)
        elif isinstance(mask, dict):
            own.patches.append(MaskPatch.from_coco(mask, self.size))
        elif mask:
            own.polygons += mask

    def cut(self, hole: MaskPatch) -> None:
        """From all the masks so far."""
        for own in self._objects.values():
            if own.polygons or own.patches:
                own.patches, own.polygons = [self._mask_of(own).without(hole)], []

    def cut_if_within(self, name: Any, group: Any, hole: MaskPatch) -> bool:
        """From that object alone."""
        own = self._objects.get(self._key(name, group))
        if own is None or not hole.area:
            return False
        if (whole := self._mask_of(own)).over(hole.box)[hole.pixels].mean() < 0.99:
            return False
        own.patches, own.polygons = [whole.without(hole)], []
        return True

    def finish(self) -> None:
        for own in self._objects.values():
            if own.patches:
                fields = self._mask_of(own).to_coco(self.size)
                if min(own.annotation["bbox"][2:]) >= 1:  # or else it is a line, or a dot
                    del fields["bbox"]
                own.annotation.update(fields)
            elif own.polygons:
                own.annotation["segmentation"] = own.polygons

    def _key(self, name: Any, group: Any) -> Any:
        return len(self._objects) if group in (None, "") else (str(name), str(group))

    def _mask_of(self, own: _Object) -> MaskPatch:
        drawn = [MaskPatch.from_coco(own.polygons, self.size)] if own.polygons else []
        return MaskPatch.union([*own.patches, *drawn])
