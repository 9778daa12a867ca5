"""Run a trained model on images. Writes COCO results or label maps, and overlays."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.cli.options import add_mask_format, add_work_dir, refuse_options
from apro_mm.errors import InputError


def configure(parser: ArgumentParser) -> None:
    add_work_dir(parser)
    parser.add_argument("images", type=Path, nargs="+", help="images, or folders of them")
    parser.add_argument("--out", type=Path, required=True, help="output folder")
    parser.add_argument("--min-score", type=float, default=0.3, help="from 0 to 1 (default: 0.3)")
    parser.add_argument("--ann", type=Path, help="a COCO file to take the images' ids from")
    add_mask_format(parser, "also writes the masks as labels, to correct or to train on")


def run(args: Namespace) -> None:
    if not 0 <= args.min_score <= 1:
        raise InputError(f"--min-score must be from 0 to 1, got {args.min_score}")
    from apro_mm.workflows.work_dir import WorkDir

    if WorkDir(args.work_dir).is_for_marks():
        refuse_options(args, "ann to polygons", "is for a model that was trained on boxes")
        from apro_mm.workflows.marks.prediction import predict_labels

        print(predict_labels(args.work_dir, args.images, args.out))
        return
    from apro_mm.workflows.prediction import predict

    export = args.to or ("coco" if args.polygons else None), args.polygons, args.tolerance
    print(predict(args.work_dir, args.images, args.out, args.min_score, args.ann, *export))
