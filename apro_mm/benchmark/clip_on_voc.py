"""Score the training-free configs on VOC 2012's val split, beside the published figures."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import yaml

from apro_mm.data.files import read_stems
from apro_mm.devices import choose_device
from apro_mm.engine.launch import build_runner, load_config, overrides_in, packaged_config
from apro_mm.engine.progress import quiet_frameworks
from apro_mm.engine.runner import running_on
from apro_mm.errors import InputError
from apro_mm.launch_options import add_device
from apro_mm.weights.defaults import CLIP_TAG

SPLIT = "ImageSets/Segmentation/val.txt"


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("voc", type=Path, help="the folder VOCdevkit/VOC2012, as downloaded")
    parser.add_argument("--weights", default=CLIP_TAG, help="ViT-B/16's: a file, folder or tag")
    parser.add_argument("--images", type=int, help="only so many, spread over the split")
    parser.add_argument("--only", default="", help="only the configs that have this in their names")
    parser.add_argument("--cfg-options", nargs="+", default=[], help="overrides, as a.b=value")
    add_device(parser)
    args = parser.parse_args(argv)
    folder, voc = packaged_config("open_vocabulary"), args.voc.absolute()
    if not (voc / SPLIT).is_file():
        raise InputError(f"{args.voc} has no {SPLIT}; name the folder VOCdevkit/VOC2012")
    if not (
        paths := [path for path in sorted(folder.glob("*_voc2?.py")) if args.only in path.stem]
    ):
        raise InputError(f"no config for VOC in {folder} has {args.only!r} in its name")
    stems = read_stems(voc / SPLIT)
    count = min(max(args.images or len(stems), 1), len(stems))
    chosen = [stems[index * len(stems) // count] for index in range(count)]
    published = _published(folder / "metafile.yml")
    print(f"On {count:,} images. The published figures are for all 1,449.\n")
    print("| Config | mIoU | Published |\n|---|---|---|", flush=True)
    options = {"model.teacher.weights": args.weights, **overrides_in(args.cfg_options)}
    with running_on(choose_device(args.device)):
        for path in paths:
            score = _score(path, voc, chosen, options)
            print(f"| {path.stem} | {score:.1f} | {published.get(path.stem, '')} |", flush=True)


def _published(metafile: Path) -> dict[str, float]:
    models = yaml.safe_load(metafile.read_text())["Models"]
    return {each["Name"]: each["Results"][0]["Metrics"]["mIoU (published)"] for each in models}


def _score(path: Path, voc: Path, stems: Sequence[str], options: dict) -> float:
    config = load_config(path, voc)
    with tempfile.TemporaryDirectory() as folder, quiet_frameworks():
        (listing := Path(folder, "val.txt")).write_text("\n".join(stems))
        layout = dict(data_prefix=dict(img_path="JPEGImages"), labels="SegmentationClass")
        config.test_dataloader.dataset.update(layout, ann_file=str(listing))
        config.merge_from_dict(dict(options, work_dir=folder, log_level="ERROR"))
        return float(build_runner(config).test()["mIoU"])
