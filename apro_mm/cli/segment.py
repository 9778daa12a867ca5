"""Segment images by class names alone, with CLIP. Writes label PNGs and overlays."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from apro_mm.api.segmenting import segment
from apro_mm.cli.options import run_and_print
from apro_mm.teachers.clip.methods import METHODS
from apro_mm.weights.defaults import CLIP_MODEL, CLIP_TAG


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("images", type=Path, nargs="+", help="images, or folders of them")
    parser.add_argument(
        "--classes",
        required=True,
        help='names, such as "wall|floor,cat,sofa" with | between those of one class, or a .txt',
    )
    parser.add_argument("--out", type=Path, default=Path("work_dirs/segment"), help="output folder")
    parser.add_argument("--model", default=CLIP_MODEL, help="an open_clip architecture")
    parser.add_argument(
        "--weights", default=CLIP_TAG, help="a file, folder, hub name or open_clip tag"
    )
    parser.add_argument(
        "--method",
        choices=METHODS,
        help="default: naclip on the whole image for a ViT, and else maskclip",
    )
    parser.add_argument(
        "--background-threshold",
        type=float,
        default=0.0,
        metavar="P",
        help="pixels where no class reaches P get the first class",
    )
    parser.add_argument("--no-apro", action="store_true", help="do not refine with the image")
    parser.add_argument("--strength", type=float, default=1.0, help="of that refinement")

    protocols = parser.add_argument_group("for the published protocols")
    protocols.add_argument(
        "--logit-scale", type=float, help="of the softmax; default: the method's"
    )
    protocols.add_argument(
        "--area-threshold",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="drop classes with at most this share of the foreground, as SCLIP does on VOC",
    )
    protocols.add_argument(
        "--pamr", action="store_true", help="refine as NACLIP does, in place of APro"
    )

    sizes = parser.add_argument_group("sizes, by default those of the method's authors")
    sizes.add_argument("--size", type=int, help="the short side that CLIP sees")
    sizes.add_argument("--window", type=int, help="of the sliding windows; 0 is the whole image")
    sizes.add_argument("--stride", type=int, help="of the sliding windows")

    maskclip = parser.add_argument_group("MaskCLIP's refinements")
    maskclip.add_argument(
        "--prompt-denoising",
        type=float,
        default=0.0,
        metavar="P",
        help="drop classes that never reach P",
    )
    maskclip.add_argument("--key-smoothing", action="store_true")


def run(args: Namespace) -> None:
    run_and_print(segment, args)
