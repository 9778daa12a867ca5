"""Labels, trains and predicts on a set's root, through the API alone and with no mmcv."""

import json
import sys
from importlib.util import find_spec
from pathlib import Path

import apro_mm as am

root = Path(sys.argv[1])
assert find_spec("mmcv") is None and "site-packages" in am.__file__

teacher = "facebook/sam2.1-hiera-tiny"
print(am.label(root, split="val", weights=teacher, fast=True, out="api/masks.json"))
labelled = json.loads(Path("api/masks.json").read_text())
assert all(each["area"] > 0 for each in labelled["annotations"])

print(report := am.train(root, work_dir="api/run", iters=150))
assert report.metrics["mask_ap50"] > 30

photo = root / "val" / labelled["images"][0]["file_name"]
found = am.load_model("api/run").predict(photo, min_score=0.1)
assert len(found) and len(am.BoxLabeller(teacher, fast=True).predict(photo, found.boxes[:1])) == 1
print(am.predict(photo, work_dir="api/run", out="api/found"))
print(am.evaluate("api/masks.json", root / "val", work_dir="api/run", out="api/report"))
