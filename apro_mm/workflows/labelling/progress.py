"""The hidden folder beside the output, from which a run that was killed goes on."""

from __future__ import annotations

import hashlib
import json
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from apro_mm.data.annotations import Record, is_ignored
from apro_mm.data.files import digest_of, read_json, sole_writer, write_json
from apro_mm.data.reading.boxes import BoxSet
from apro_mm.errors import InputError

if TYPE_CHECKING:
    from apro_mm.teachers.box_logits import BoxLogits

# In 1, the teacher was MobileSAM unless named, a student was always fitted, and nothing had a key.
FORMAT = 2


@dataclass
class Progress:
    """Images and boxes go by their places in the set. A file that is not whole counts as absent."""

    path: Path
    image_keys: dict[int, str] = field(default_factory=dict)
    box_keys: dict[int, str] = field(default_factory=dict)

    @classmethod
    def beside(cls, out: Path) -> Progress:
        return cls(out.resolve().with_name(f".{out.resolve().name[-200:]}.progress"))

    @property
    def fitting(self) -> Path:
        return self.path / "fitting.pt"

    @property
    def student(self) -> Path:
        return self.path / "student.pt"

    @property
    def second_opinion(self) -> Path:
        return self.path / "second_opinion.pt"

    @property
    def looseness(self) -> Path:
        return self.path / "loose.json"

    @property
    def has_work(self) -> bool:
        return any(self.path.glob("*/*")) or self.student.exists()

    def has_format_1(self) -> bool:
        record = self.path / "job.json"
        return self.has_work and record.exists() and read_json(record).get("format") == 1

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps a second run from the output. The folder stays only if it holds work."""
        with sole_writer(self.path):
            try:
                yield
            finally:
                if not self.has_work:
                    self.remove()

    def key_by_content(self, boxes: BoxSet, keeps: Callable[[Record], bool]) -> None:
        """Files are then named for an image's bytes and boxes, so a change redoes only that one."""
        groups = defaultdict(list)
        for place, each in enumerate(boxes.coco["annotations"]):
            facts = each["bbox"], is_ignored(each), keeps(each) and each["segmentation"]
            groups[each["image_id"]].append((place, facts))
        for place, image in enumerate(boxes.coco["images"]):
            if group := groups[image["id"]]:
                content = digest_of(boxes.folder / image["file_name"])
                text = json.dumps([image["file_name"], content, [facts for _, facts in group]])
                self.image_keys[place] = key = hashlib.sha256(text.encode()).hexdigest()[:32]
                self.box_keys.update({box: f"{key}-{n}" for n, (box, _) in enumerate(group)})

    def begin(self, fingerprint: str, format: int = FORMAT) -> bool:
        """Says whether this job had begun before. Another job's work is neither used nor lost."""
        record, job = self.path / "job.json", dict(format=format, fingerprint=fingerprint)
        if not (has_work := self.has_work):
            self.looseness.unlink(missing_ok=True)
            self.second_opinion.unlink(missing_ok=True)
        if has_work and (not record.exists() or read_json(record) != job):
            raise InputError(
                f"{self.path} holds an unfinished run with other options, or of another version. "
                "Repeat that command to finish it, or remove the folder"
            )
        write_json(record, job)
        return has_work

    def belief(self, box: int) -> BoxLogits | None:
        from apro_mm.teachers.box_logits import BoxLogits  # which loads torch
        from apro_mm.weights.tensor_files import load_tensors

        try:
            stored = load_tensors(self._belief_file(box))
            belief = BoxLogits(stored["logits"].float(), stored["quality"])
        except (InputError, KeyError):
            return None
        return belief.with_others(stored.get("others"))

    def keep_belief(self, box: int, belief: BoxLogits) -> BoxLogits:
        """Returns it as it will be read, so that a resumed run gives the same masks."""
        from apro_mm.teachers.box_logits import BoxLogits
        from apro_mm.weights.tensor_files import save_tensors

        stored = dict(logits=belief.logits.half(), quality=belief.quality, others=belief.others)
        save_tensors(self._belief_file(box), stored, durable=False)
        return BoxLogits(belief.logits.half().float(), belief.quality).with_others(belief.others)

    def result(self, image: int, count: int | None = None) -> list[Record] | None:
        """A record for each of its `count` boxes that keep no mask, in their order."""
        try:
            result = read_json(self._result_file(image))
        except InputError:
            return None
        is_sound = isinstance(result, list) and all(
            isinstance(each, dict) and {"fields", "outcome"} <= set(each) for each in result
        )
        return result if is_sound and count in (None, len(result)) else None

    def keep_result(self, image: int, result: list[Record], boxes: list[int]) -> None:
        write_json(self._result_file(image), result)
        for box in boxes:
            self._belief_file(box).unlink(missing_ok=True)

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)  # a network disk keeps the open lock

    def _belief_file(self, box: int) -> Path:
        return self.path / f"beliefs/{self.box_keys.get(box, box)}.pt"

    def _result_file(self, image: int) -> Path:
        return self.path / f"images/{self.image_keys.get(image, image)}.json"
