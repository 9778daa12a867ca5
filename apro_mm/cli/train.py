"""Learn masks from your own boxes, or clicks and strokes. Run it again to resume."""

from argparse import ArgumentParser, Namespace
from dataclasses import fields
from pathlib import Path

from apro_mm.cli.options import add_boxes, add_marks, add_work_dir, filled, has_marks, positive
from apro_mm.errors import InputError
from apro_mm.workflows.model_choices import (
    CPU_MINUTES,
    CPU_MODEL,
    GPU_MODEL,
    MARK_MODEL,
    MARK_MODELS,
    MODELS,
)


def configure(parser: ArgumentParser) -> None:
    add_boxes(parser, required=False)
    add_marks(parser)
    add_work_dir(parser)
    parser.add_argument(
        "--model",
        choices=MODELS | MARK_MODELS,
        help=f"by default {CPU_MODEL} on a CPU, {GPU_MODEL} on a GPU, and {MARK_MODEL} for marks",
    )
    parser.add_argument(
        "--val-ann",
        "--val-masks",
        type=Path,
        help="labels to report AP on (of a root, its val split), or full masks to report mIoU on",
    )
    parser.add_argument("--val-images", type=Path, help="their images; by default --images")
    parser.add_argument(
        "--use-masks", action="store_true", help="objects that have a mask learn from it"
    )
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--iters", type=positive(int), help="steps; by default they suit the data")
    length.add_argument(
        "--minutes",
        type=positive(float),
        help=f"takes fewer steps if they would last longer; on a CPU, {CPU_MINUTES:g} by default",
    )


def run(args: Namespace) -> None:
    if args.val_images and not args.val_ann:
        raise InputError("--val-images needs --val-ann")
    models = MARK_MODELS if has_marks(args, "use-masks") else MODELS
    if args.model and args.model not in models:
        raise InputError(f"for these labels, --model is one of {', '.join(models)}")
    if args.marks:
        from apro_mm.workflows.marks import training as from_marks

        from_marks.train_on_marks(filled(from_marks.Request, args))
    else:
        from apro_mm.workflows.training import Request, train

        train(Request(**{field.name: getattr(args, field.name) for field in fields(Request)}))
