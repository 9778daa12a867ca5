"""The hidden folder beside the output, from which a run that was killed goes on."""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from pathlib import Path

from apro_mm.data.annotations import Record
from apro_mm.data.files import read_json, write_json
from apro_mm.errors import InputError
from apro_mm.teachers.box_logits import BoxLogits
from apro_mm.weights.tensor_files import load_tensors, save_tensors

FORMAT = 2  # in 1, the teacher was MobileSAM unless named, and a student was always fitted


@dataclass
class Progress:
    """Images and boxes go by their places in the set. A file that is not whole counts as absent."""

    path: Path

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
    def looseness(self) -> Path:
        return self.path / "loose.json"

    @property
    def has_work(self) -> bool:
        return any(self.path.glob("*/*")) or self.student.exists()

    def has_format_1(self) -> bool:
        record = self.path / "job.json"
        return self.has_work and record.exists() and read_json(record).get("format") == 1

    def begin(self, fingerprint: str, format: int = FORMAT) -> bool:
        """Says whether this job had begun before. Another job's work is neither used nor lost."""
        record, job = self.path / "job.json", dict(format=format, fingerprint=fingerprint)
        if not (has_work := self.has_work):
            self.looseness.unlink(missing_ok=True)
        if has_work and (not record.exists() or read_json(record) != job):
            raise InputError(
                f"{self.path} holds an unfinished run with other boxes, images or options, or of "
                "another version. Repeat that command to finish it, or remove the folder"
            )
        write_json(record, job)
        return has_work

    def belief(self, box: int) -> BoxLogits | None:
        try:
            stored = load_tensors(self.path / f"beliefs/{box}.pt")
        except InputError:
            return None
        return BoxLogits(stored["logits"].float(), stored["quality"]).with_others(
            stored.get("others")
        )

    def keep_belief(self, box: int, belief: BoxLogits) -> BoxLogits:
        """Returns it as it will be read, so that a resumed run gives the same masks."""
        stored = dict(logits=belief.logits.half(), quality=belief.quality, others=belief.others)
        save_tensors(self.path / f"beliefs/{box}.pt", stored, durable=False)
        return BoxLogits(belief.logits.half().float(), belief.quality).with_others(belief.others)

    def result(self, image: int) -> list[Record] | None:
        try:
            return read_json(self.path / f"images/{image}.json")
        except InputError:
            return None

    def keep_result(self, image: int, result: list[Record], boxes: list[int]) -> None:
        write_json(self.path / f"images/{image}.json", result)
        for box in boxes:
            (self.path / f"beliefs/{box}.pt").unlink(missing_ok=True)

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)  # a network disk keeps the open lock
