"""The long part of labelling with a teacher: asking it, fitting the student, making the masks."""

from __future__ import annotations

import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
import torch

from apro_mm._compat.renames import former_names
from apro_mm.data.annotations import clipped_box, is_ignored
from apro_mm.data.crops import Box, resample_to_box
from apro_mm.data.files import read_json, write_json
from apro_mm.data.images import read_rgb
from apro_mm.data.reading.boxes import BoxSet
from apro_mm.inference.blending import blended
from apro_mm.inference.tidying import NO_TIDYING, Tidying
from apro_mm.models.frozen_rcnn.encoder import FrozenEncoder
from apro_mm.models.student import Student, load_student, save_student
from apro_mm.progress import progress_bar
from apro_mm.teachers.box_logits import BoxLogits, are_loose, fitted_to_box, iou
from apro_mm.teachers.promptable import BoxTeacher
from apro_mm.workers import Ranks, in_threads
from apro_mm.workflows.labelling.finishing import Item, finish
from apro_mm.workflows.labelling.fitting import MOST_EXAMPLES, Example, Fitting
from apro_mm.workflows.labelling.progress import Progress
from apro_mm.workflows.labelling.second_opinion import FEWEST_BOXES, MOST_BOXES, SecondOpinion

# With this many of the user's masks, the student learns from those alone, as the teacher's may
# contradict them. A quarter is held out, to see how much the student then deserves to count.
ENOUGH_MASKS, MOST_HELD_OUT = 12, 32
SAMPLED_IMAGES, SAMPLED_AN_IMAGE = 8, 6  # which tell whether the boxes are loose
SHARES = (0.0, 0.5, 0.8, 1.0)


class BoxInImage(NamedTuple):
    """An item with its image [H, W, 3], and the teacher's belief if that was wanted."""

    image: int
    rgb: np.ndarray
    item: Item
    belief: BoxLogits | None = None


@dataclass
class Job:
    """`keeps` says whether an annotation keeps its own mask."""

    boxes: BoxSet
    keeps: Callable[[dict], bool]
    teacher: BoxTeacher
    progress: Progress
    ranks: Ranks
    fast: bool = False
    teachers_name: str = Student.teacher
    second_opinion: SecondOpinion | None = None

    @property
    def device(self) -> torch.device:
        return next(self.teacher.parameters()).device

    @cached_property
    def items(self) -> list[tuple[int, Item]]:
        """Each with the place of its image, in the order of those."""
        images = {each["id"]: (place, each) for place, each in enumerate(self.boxes.coco["images"])}
        items = []
        for place, annotation in enumerate(self.boxes.coco["annotations"]):
            image_place, image = images[annotation["image_id"]]
            box = Box.of(annotation["bbox"], (image["height"], image["width"]))
            is_askable = clipped_box(annotation, image) is not None
            item = Item(place, annotation, box, self.keeps(annotation), is_askable)
            items.append((image_place, item))
        return sorted(items, key=lambda pair: pair[0])

    def fitted_student(self, minutes: float, with_apro: bool = True) -> Student | None:
        """Every rank asks the teacher about its share of a sample. The first one fits."""
        unknown, known = (self._sample(kept) for kept in (False, True))
        if not unknown and not known:
            return None
        held_out = []
        if len(known) >= ENOUGH_MASKS:
            unknown, held_out = [], known[: min(len(known) // 4, MOST_HELD_OUT)]
        is_fitted = self.progress.student.exists()
        self.ranks.wait_for_all()  # so that all have seen the same
        if not is_fitted:
            self._ask_ahead(unknown + held_out)
            if self.ranks.is_first:
                student = self._fit(unknown + known[len(held_out) :], minutes, with_apro)
                student.least_share.fill_(self._best_share(student, held_out))
                student.teacher = self.teachers_name
                save_student(self.progress.student, student)
            self.ranks.wait_for_all()
        return load_student(self.progress.student)

    def has_loose_boxes(self) -> bool:
        """The first rank asks the teacher about a sample, whose answers are kept for later."""
        if self.ranks.is_first and not self.progress.looseness.exists():
            groups = [
                [(image, item) for item in items if not is_ignored(item.annotation)]
                for (image, is_kept), items in self._askable.items()
                if not is_kept
            ]
            chosen = random.Random(0).sample(groups, min(len(groups), SAMPLED_IMAGES))
            sample = sorted(
                (pair for group in chosen for pair in group[:SAMPLED_AN_IMAGE]), key=_in_order
            )
            asked = self._with_bar("Looking at the boxes", self._asked(sample), len(sample))
            write_json(
                self.progress.looseness, are_loose(seen.belief for seen in asked if seen.belief)
            )
        self.ranks.wait_for_all()
        return bool(read_json(self.progress.looseness))

    @property
    def has_enough_boxes(self) -> bool:
        """For a head to learn from."""
        return len(self._sample(kept=False)) >= FEWEST_BOXES

    def fitted_second_opinion(self, encoder: FrozenEncoder, is_loose: bool) -> SecondOpinion | None:
        """As `fitted_student`."""
        path, sample = self.progress.second_opinion, self._sample(kept=False)[:MOST_BOXES]
        is_fitted = SecondOpinion.load(path, encoder, is_loose) is not None
        self.ranks.wait_for_all()
        if not is_fitted:
            self._ask_ahead(sample)
            if self.ranks.is_first:
                asked = self._asked(sorted(sample, key=_in_order))
                objects = ((seen.rgb, seen.item.box, seen.belief) for seen in asked if seen.belief)
                SecondOpinion.fitted(objects, encoder, is_loose).save(path)
            self.ranks.wait_for_all()
        return SecondOpinion.load(path, encoder, is_loose)

    def make_masks(
        self, student: Student | None, is_loose: bool = False, tidying: Tidying = NO_TIDYING
    ) -> None:
        """Leaves a result for each image of this rank that has a box to label."""
        wanted = Counter(image for image, item in self.items if not item.is_kept)
        images = self.ranks.share_of(sorted(wanted))
        unfinished = {each for each in images if self.progress.result(each, wanted[each]) is None}
        pending = [(image, item) for image, item in self.items if image in unfinished]
        asked = self._with_bar("Labelling", self._asked(pending, also_kept=False), len(pending))
        for image, group in groupby(asked, key=lambda seen: seen.image):
            seen = list(group)
            beliefs = {each.item.place: each.belief for each in seen if each.belief}
            result = finish(
                seen[0].rgb, [each.item for each in seen], beliefs, student, is_loose, tidying
            )
            self.progress.keep_result(image, result, list(beliefs))
        self.ranks.wait_for_all()

    @cached_property
    def _askable(self) -> dict[tuple[int, bool], list[Item]]:
        """By their image, and whether they keep their masks."""
        groups = defaultdict(list)
        for image, item in self.items:
            if item.is_askable:
                groups[image, item.is_kept].append(item)
        return groups

    def _sample(self, kept: bool) -> list[tuple[int, Item]]:
        usable = [
            (image, item)
            for image, item in self.items
            if item.is_kept == kept and item.is_askable and not is_ignored(item.annotation)
        ]
        return random.Random(0).sample(usable, min(len(usable), MOST_EXAMPLES))

    def _ask_ahead(self, sample: list[tuple[int, Item]]) -> None:
        """Every rank asks the teacher about its share of the images. The answers are kept."""
        images = set(self.ranks.share_of(sorted({image for image, _ in sample})))
        share = sorted((pair for pair in sample if pair[0] in images), key=_in_order)
        for _ in self._with_bar("Asking the teacher", self._asked(share), len(share)):
            pass
        self.ranks.wait_for_all()

    def _fit(self, sample: list[tuple[int, Item]], minutes: float, with_apro: bool) -> Student:
        examples = []
        for _, rgb, item, belief in self._asked(sorted(sample, key=_in_order), also_kept=False):
            target = belief.logits.sigmoid() if belief else item.own_mask_in_box(rgb.shape)
            examples.append(Example.of(rgb, item.box, target, item.is_kept))
        return Fitting(examples, minutes, self.progress.fitting, self.device, with_apro).run()

    def _best_share(self, student: Student, held_out: list[tuple[int, Item]]) -> float:
        totals = np.zeros(len(SHARES))
        for _, rgb, item, belief in self._asked(sorted(held_out, key=_in_order)):
            assert belief is not None
            box, size = item.box, belief.logits.shape
            truth = resample_to_box(item.own_mask_in_box(rgb.shape)[None], box, box, size)[0] > 0.5
            learnt = student.logits_in(rgb, box, size)
            blends = (blended(belief.logits, learnt, share) for share in SHARES)
            totals += [iou(fitted_to_box(logits) >= 0, truth) for logits in blends]
        return SHARES[totals.argmax()]

    def _asked(
        self, items: Sequence[tuple[int, Item]], also_kept: bool = True
    ) -> Iterator[BoxInImage]:
        def with_beliefs(task: list[BoxInImage]) -> list[BoxInImage]:
            return [
                seen._replace(belief=self._belief(seen))
                if seen.item.is_askable and (also_kept or not seen.item.is_kept)
                else seen
                for seen in task
            ]

        def task_of(seen: BoxInImage) -> int:
            return seen.image if self.teacher.sees_whole_images else seen.item.place

        tasks = (list(task) for _, task in groupby(self._with_images(items), key=task_of))
        with closing(in_threads(with_beliefs, tasks, self.device)) as answers:
            for task in answers:
                yield from task

    def _belief(self, seen: BoxInImage) -> BoxLogits:
        belief = self._teachers_belief(seen)
        if self.second_opinion is None:
            return belief
        return self.second_opinion.amended(seen.rgb, seen.item.box, belief)

    def _teachers_belief(self, seen: BoxInImage) -> BoxLogits:
        if (stored := self.progress.belief(seen.item.place)) is not None:
            return stored
        items = [seen.item]
        if self.teacher.sees_whole_images:  # always the same ones, as they share a budget of crops
            items = self._askable[seen.image, seen.item.is_kept]
        found = self.teacher.image_logits(seen.rgb, [item.box for item in items], self.fast)
        pairs = zip(items, found, strict=True)
        return {i.place: self.progress.keep_belief(i.place, each) for i, each in pairs}[
            seen.item.place
        ]

    def _with_images(self, items: Sequence[tuple[int, Item]]) -> Iterator[BoxInImage]:
        for image, group in groupby(items, key=lambda pair: pair[0]):
            rgb = read_rgb(self.boxes.folder / self.boxes.coco["images"][image]["file_name"])
            yield from (BoxInImage(image, rgb, item) for _, item in group)

    def _with_bar(self, title: str, seen: Iterator[BoxInImage], total: int) -> Iterator[BoxInImage]:
        quiet = {} if self.ranks.is_first else dict(disable=True)
        yield from progress_bar(seen, title, total, unit="box", smoothing=0.02, **quiet)


def _in_order(pair: tuple[int, Item]) -> tuple[int, int]:
    return pair[0], pair[1].place


__getattr__ = former_names(__name__)
