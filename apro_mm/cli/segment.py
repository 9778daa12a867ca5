"""Segment images by class names alone, with CLIP. Writes label PNGs and overlays."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("images", type=Path, nargs="+", help="images, or folders of them")
    parser.add_argument("--classes", required=True, help='names, such as "cat,sofa,wall"')
    parser.add_argument("--out", type=Path, default=Path("work_dirs/segment"), help="output folder")
    parser.add_argument("--model", default="ViT-B-16-quickgelu", help="an open_clip architecture")
    parser.add_argument("--weights", default="openai", help="a file, or an open_clip tag")
    parser.add_argument("--size", type=int, default=512, help="the short side that CLIP sees")
    parser.add_argument(
        "--prompt-denoising",
        type=float,
        default=0.0,
        metavar="P",
        help="drop classes that never reach P",
    )
    parser.add_argument("--key-smoothing", action="store_true")
    parser.add_argument("--no-apro", action="store_true", help="do not refine with the image")


def run(args: Namespace) -> None:
    from apro_mm.workflows.segment import segment_files, teacher_for

    teacher = teacher_for(
        args.model,
        args.weights,
        args.classes,
        prompt_denoising=args.prompt_denoising,
        key_smoothing=args.key_smoothing,
        apro=None if args.no_apro else {},
    )
    count = segment_files(teacher, args.images, args.out, args.size)
    print(f"Segmented {count} images into {args.out}.")
