"""Tables with a row a box. Columns go by their headers."""

from __future__ import annotations

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from apro_mm.data.annotations import Record
from apro_mm.data.files import number, read_text
from apro_mm.data.formats.coco_boxes import LARGEST_FRACTION
from apro_mm.data.images import IMAGE_SUFFIXES
from apro_mm.data.reading.collector import Collector
from apro_mm.data.reading.shapes import box_round, scaled
from apro_mm.data.reading.source import Source
from apro_mm.errors import AmbiguityError, InputError

# Each column's headers, without punctuation, and the likeliest first.
HEADERS = dict(
    image="filename imagename imagepath filepath image path file imageid",
    name="classname class label labelname category name classid",
    x0="xmin x1 left bboxx",
    y0="ymin y1 top bboxy",
    x1="xmax x2 right",
    y1="ymax y2 bottom",
    box_width="bboxwidth",
    box_height="bboxheight",
    width="imagewidth width",
    height="imageheight height",
    crowd="isgroupof iscrowd",
    third_corner="x3",
    angle="angle rotation",
)
CORNERS, SIZES = ("x0", "y0", "x1", "y1"), ("x0", "y0", "box_width", "box_height")
RETINANET = dict(image=0, x0=1, y0=2, x1=3, y1=4, name=5)  # it has no header
SEPARATORS = ",;\t| :"
LINES_BEFORE_HEADER = 20
NO_CLASS = "object"
NO_CLASSES = ("split", "set", "source", "annotator", "date", "url", "note", "comment")


class Layout(NamedTuple):
    separator: str
    columns: dict[str, int]
    header: list[str]
    first_line: int


class Row(NamedTuple):
    line: int
    cells: dict[str, str]


def recognises(start: str) -> bool:
    return _layout(start) is not None


def read(source: Source) -> Record:
    boxes = Collector(source)
    for path in source.files.values():
        text = read_text(path)
        if (layout := _layout(text[: 2**16])) is None:
            raise InputError(
                f"{path}: no header names the columns filename, class, xmin, ymin, xmax and ymax"
            )
        if "third_corner" in layout.columns or "angle" in layout.columns:
            raise AmbiguityError(f"{path}: turned boxes are not read from a table; use DOTA's text")
        layout = _with_class_column(layout, text, path, source)
        _read_table(boxes, path, layout, _rows_by_image(text, layout, path))
    return boxes.finish()


def _layout(start: str) -> Layout | None:
    for separator in SEPARATORS:
        try:
            rows = list(islice(_lines(start, separator), LINES_BEFORE_HEADER))
        except csv.Error:
            continue
        for line, cells in rows:
            columns = _columns(cells)
            if any({"image", *box} <= set(columns) for box in (CORNERS, SIZES)):
                return Layout(separator, columns, cells, line + 1)
        if rows and _is_retinanet(rows[0][1]):
            return Layout(separator, RETINANET, [], 0)
    return None


def _with_class_column(layout: Layout, text: str, path: Path, source: Source) -> Layout:
    """If no header says so, the one other column of text is the class."""
    if "name" in layout.columns:
        return layout
    others = set(range(len(layout.header))) - set(layout.columns.values())
    rows = _rows_by_image(text, layout._replace(columns={str(i): i for i in others}), path)
    cells = [pair for group in rows.values() for row in group for pair in row.cells.items()]
    words = {
        key for key, cell in cells if key.isdecimal() and not re.fullmatch(r"[-+\d.,eE ]*", cell)
    }
    texts = [i for i in sorted(map(int, words)) if layout.header[i].lower() not in NO_CLASSES]
    if len(texts) > 1:
        titles = ", ".join(layout.header[index] for index in texts)
        raise AmbiguityError(f"{path}: which of the columns {titles} is the class? Head it 'class'")
    if not texts:
        source.report.notes.append(f"No column names a class, so every box is an {NO_CLASS!r}.")
        return layout
    source.report.notes.append(f"The column {layout.header[texts[0]]} is read as the class.")
    return layout._replace(columns=dict(layout.columns, name=texts[0]))


def _lines(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, None), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        if any(cells := [cell.strip().lstrip("\ufeff") for cell in cells]):
            yield reader.line_num, cells


def _columns(cells: list[str]) -> dict[str, int]:
    words = [re.sub(r"[\W_]", "", cell).lower() for cell in cells]
    found = {role: [w for w in headers.split() if w in words] for role, headers in HEADERS.items()}
    return {role: words.index(present[0]) for role, present in found.items() if present}


def _is_retinanet(cells: list[str]) -> bool:
    return (
        len(cells) == len(RETINANET)
        and cells[0].lower().endswith(IMAGE_SUFFIXES)
        and all(re.fullmatch(r"[-\d.]*", cell) for cell in cells[1:5])
        and not re.fullmatch(r"[-\d.]+", cells[5])
    )


def _rows_by_image(text: str, layout: Layout, path: Path) -> dict[str, list[Row]]:
    rows = defaultdict(list)
    try:
        for line, cells in _lines(text, layout.separator):
            if line >= layout.first_line and cells != layout.header:  # joined files repeat it
                named = {role: cells[i] for role, i in layout.columns.items() if i < len(cells)}
                if any(cells[len(layout.header or RETINANET) :]):
                    named["surplus"] = "yes"
                rows[named.get("image", "")].append(Row(line, named))
    except csv.Error as error:
        raise InputError(f"{path}: not a whole table ({error})") from None
    return rows


def _read_table(boxes: Collector, path: Path, layout: Layout, rows: dict[str, list[Row]]) -> None:
    every_row = [row.cells for group in rows.values() for row in group]
    in_fractions = not any(_is_in_pixels(cells.get(r, "")) for cells in every_row for r in CORNERS)
    names = {}
    if any(cells.get("name", "").startswith("/m/") for cells in every_row):
        names, rows = _open_images_names(path, boxes), _downloaded(rows, boxes)
    for name, group in rows.items():
        with boxes.image_record(path, f"line {group[0].line}"):
            image = boxes.add_image(name, size=_image_size(group[0].cells))
            scale = (image["width"], image["height"]) if in_fractions else (1, 1)
            for line, cells in group:
                if not any(cells.get(role) for role in CORNERS):  # it lists an empty image
                    continue
                with boxes.box_record(f"line {line}"):
                    label = cells["name"] if "name" in layout.columns else NO_CLASS
                    box = box_round(scaled(_corners(cells), *scale))
                    is_crowd = cells.get("crowd", "").lower() in ("1", "true")
                    boxes.add_box(names.get(label, label), box, iscrowd=int(is_crowd))


def _downloaded(rows: dict[str, list[Row]], boxes: Collector) -> dict[str, list[Row]]:
    """Open Images' tables list millions of images, of which people fetch some."""
    here = {name: group for name, group in rows.items() if boxes.source.images.has_stem(name)}
    if 0 < len(here) < len(rows):
        boxes.report.notes.append(
            f"Only {len(here):,} of the table's {len(rows):,} images are here."
        )
    return here or rows


def _image_size(cells: dict[str, str]) -> tuple[str, str]:
    if _is_size_of_box(cells):
        return "", ""
    return _plain_number(cells.get("width", "")), _plain_number(cells.get("height", ""))


def _is_in_pixels(cell: str) -> bool:
    try:
        return abs(float(cell.replace(",", "."))) > LARGEST_FRACTION
    except ValueError:
        return False


def _is_size_of_box(cells: dict[str, str]) -> bool:
    """`width` and `height` are the image's in TensorFlow's tables, and the box's in some others."""
    try:
        x0, y0, x1, y1 = _corners(cells)
        size = float(cells["width"]), float(cells["height"])
    except (KeyError, ValueError):
        return False
    return abs(x1 - x0 - size[0]) <= 1 and abs(y1 - y0 - size[1]) <= 1


def _corners(cells: dict[str, str]) -> list[float]:
    if "surplus" in cells:
        raise ValueError("it has more cells than the header")
    roles = SIZES if "x1" not in cells and "box_width" in cells else CORNERS
    x, y, *far = (number(_plain_number(cells.get(role, "")), role) for role in roles)
    return [x, y, *far] if roles == CORNERS else [x, y, x + far[0], y + far[1]]


def _plain_number(cell: str) -> str:
    if re.fullmatch(r"[1-9]\d?,\d{3}", cell):
        raise ValueError(f"the comma in {cell!r} could mark decimals or thousands")
    return cell.replace(",", ".")


def _open_images_names(path: Path, boxes: Collector) -> dict[str, str]:
    """Its labels are codes, which another table spells out."""
    folder = path.absolute().parent
    for place in (folder, folder.parent, folder.parent / "metadata"):
        if found := sorted([*place.glob("*class-descriptions*.csv"), *place.glob("classes.csv")]):
            text = read_text(found[0])
            separator = next((each for each in text if each in SEPARATORS), ",")
            return {cells[0]: cells[1] for _, cells in _lines(text, separator) if len(cells) > 1}
    boxes.report.notes.append("No class-descriptions table is beside it, so classes keep codes.")
    return {}
