"""Turns VOC2012 and SBD into the augmented set: COCO-format files, images and class maps."""

import argparse
from pathlib import Path

from apro_mm.errors import exit_on_user_error
from apro_mm.workflows.convert_voc import convert_voc

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("voc", type=Path, help="the folder VOCdevkit/VOC2012")
    parser.add_argument("sbd", type=Path, help="the folder benchmark_RELEASE/dataset")
    parser.add_argument("--out", type=Path, default=Path("data/voc"))
    args = parser.parse_args()
    with exit_on_user_error():
        counts = convert_voc(args.voc, args.sbd, args.out)
    print(f"Wrote {counts['train']} training and {counts['val']} validation images to {args.out}.")
    print("The full downloads give 10582 and 1449.")
