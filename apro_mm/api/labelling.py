"""`check` and `label`."""

from __future__ import annotations

from pathlib import Path, PureWindowsPath

from apro_mm.api.checks import check_mask_format, check_reading, checked_marks, checked_model
from apro_mm.calls import (
    PathLike,
    Paths,
    Report,
    check_positive,
    existing,
    if_given,
    image_folder,
    public,
    refuse,
)
from apro_mm.data.decisions import read_decisions
from apro_mm.data.folders import SHEET
from apro_mm.data.formats import TOLERANCE
from apro_mm.devices import Device
from apro_mm.errors import InputError
from apro_mm.weights.sources import parse_source


@public
def check(
    ann: PathLike,
    images: PathLike | None = None,
    *,
    classes: PathLike | None = None,
    format: str | None = None,
    split: str | None = None,
    strict: bool = False,
    out: PathLike = SHEET,
    device: Device = None,
    progress: bool = True,
) -> Report:
    """Reads a set of boxes, says what is in it, and draws some. It needs no device.

    >>> print(check(ann="boxes.json", images="photos"))
    """
    from apro_mm.data.reading.all_splits import load_split
    from apro_mm.workflows.check import describe, draw_sheet

    check_reading(format, split, takes_all=True)
    folder = None if images is None else Path(images)
    boxes = load_split(Path(ann), folder, if_given(classes), format, split, strict)
    lines, coco = [boxes.summary, *boxes.warnings, *describe(boxes)], boxes.coco
    if coco["images"]:
        lines.append(f"Drew {draw_sheet(boxes, Path(out))} of the images in {out}.")
    counts = dict(images=len(coco["images"]), boxes=len(coco["annotations"]))
    return Report("\n".join(lines), Path(out), dict(counts, classes=len(coco["categories"])))


@public
def label(
    ann: PathLike | None = None,
    images: PathLike | None = None,
    *,
    out: PathLike,
    marks: Paths | None = None,
    classes: PathLike | None = None,
    format: str | None = None,
    split: str | None = None,
    strict: bool = False,
    brush: str | None = None,
    keep_masks: bool = False,
    review: PathLike | None = None,
    to: str | None = None,
    polygons: bool = False,
    tolerance: float = TOLERANCE,
    fast: bool = False,
    weights: PathLike | None = None,
    minutes: float | None = None,
    save_student: PathLike | None = None,
    student: PathLike | None = None,
    work_dir: PathLike | None = None,
    raw: bool = False,
    apply: PathLike | None = None,
    min_confidence: float = 0.0,
    drop_strays: float = 0.0,
    fill_holes: float = 0.0,
    device: Device = None,
    progress: bool = True,
) -> Report:
    """Gives every box a mask, or spreads clicks and strokes over whole images.

    >>> label(ann="boxes.json", images="photos", out="masks.json")
    """
    from apro_mm.workflows.labelling.options import LabelOptions, MarkOptions, TeacherOptions

    teaching = dict(fast=fast, minutes=minutes, save_student=save_student, student=student)
    reading = dict(format=format, split=split, strict=strict)
    shares = dict(min_confidence=min_confidence, drop_strays=drop_strays, fill_holes=fill_holes)
    writing = dict(keep_masks=keep_masks, to=to, polygons=polygons, apply=apply, **shares)
    for name, share in shares.items():
        if not 0 <= share <= 1:
            raise InputError(f"--{name.replace('_', '-')} is from 0 to 1, got {share}")
    if apply and not marks:
        refuse("is not for --apply", work_dir=work_dir, keep_masks=keep_masks, **teaching)
        ann = ann or _reviewed_file(existing(apply))
    marked = checked_marks(
        ann, marks, brush, **reading, **writing, **teaching, work_dir=work_dir, raw=raw
    )
    if work_dir:
        refuse("is not for --work-dir", weights=weights, **teaching)
    else:
        refuse("needs --work-dir", raw=raw)
    check_reading(format, split, takes_all=True)
    check_mask_format(to, tolerance)
    check_positive(minutes=minutes)
    folder, names, page = image_folder(images), if_given(classes), Path(review) if review else None
    source = parse_source(weights) if weights else None
    if ann is None or marked:
        from apro_mm.workflows.marks.labelling import label_from_marks

        options = MarkOptions(marked, Path(out), folder, names, brush, source, page, device)
        return Report(label_from_marks(options), Path(out))
    request = LabelOptions(
        existing(ann),
        folder,
        names,
        format,
        split,
        strict,
        Path(out),
        to or "coco",
        polygons,
        tolerance,
        keep_masks,
        page,
        **shares,
    )
    request.check_names()
    if apply:
        from apro_mm.workflows.labelling.applying import apply_decisions

        return Report(apply_decisions(request, Path(apply), source, device), Path(out))
    if work_dir:
        model = checked_model(work_dir)
        from apro_mm.workflows.labelling.with_model import label_with_model

        return Report(label_with_model(request, model, not raw, device), Path(out))
    students = if_given(student), Path(save_student) if save_student else None
    teacher = TeacherOptions(fast, source, minutes, *students, device)
    from apro_mm.workflows.labelling.with_teacher import label_with_teacher

    return Report(label_with_teacher(request, teacher), Path(out))


def _reviewed_file(decisions: Path) -> Path:
    """Where it was written, or else beside the decisions."""
    noted = read_decisions(decisions)[0].masks
    beside = decisions.with_name(PureWindowsPath(noted).name or "masks.json")
    if not (found := [path for path in (Path(noted), beside) if path.is_file()]):
        raise InputError(f"{decisions} is for {noted}, which is not there; name it with --ann")
    return found[0]
