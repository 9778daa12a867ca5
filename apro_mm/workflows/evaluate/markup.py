"""The parts of the report's page. All that is not called markup here is escaped."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np

from apro_mm.data.files import replacing
from apro_mm.data.pictures import colour

MOST_PICTURES = 24
MOST_CLASSES = 20  # in a table of confusion
LEFT, TOP, WIDTH, HEIGHT = 46, 10, 380, 240  # of a chart's plot


def write_page(
    path: Path,
    subject: str,
    lines: Sequence[str],
    tables: Sequence[list[list[str]]],
    markup: list[str],
) -> None:
    summary = "".join(f"<p>{escape(line)}</p>" for line in lines)
    figures = section(
        "figures", "Figures", "In per cent. Recall is at any score.", "".join(map(table, tables))
    )
    template = Template(files(__package__).joinpath("report.html").read_text("utf-8"))
    page = template.substitute(subject=escape(subject), body="\n".join([summary, figures, *markup]))
    with replacing(path) as partial:
        partial.write_text(page, "utf-8", errors="replace")


def section(name: str, title: str, note: str, markup: str) -> str:
    heading = f'<h2>{escape(title)}</h2><p class="note">{escape(note)}</p>'
    return (
        f'<section id="{name}">{heading}<div class="row">{markup or "<p>None.</p>"}</div></section>'
    )


def table(rows: Sequence[Sequence[str]]) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in rows[0])
    body = "".join(
        f"<tr><th>{escape(name)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in rows[1:]
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def confusion_table(counts: np.ndarray, true: Sequence[str], found: Sequence[str]) -> str:
    """Counts [K, K], with a row for each true class. Those with most errors are shown."""
    involved = counts.sum(0) + counts.sum(1)
    ranked = np.argsort(2 * counts.diagonal() - involved, kind="stable")
    shown = sorted([index for index in ranked.tolist() if involved[index]][:MOST_CLASSES])
    head = "".join(f"<th><span>{escape(found[index])}</span></th>" for index in shown)
    rows = []
    for row in shown:
        shares = counts[row] / max(counts[row].sum(), 1)
        cells = [_cell(counts[row, k], shares[k], row == k) for k in shown]
        rows.append(f"<tr><th>{escape(true[row])}</th>{''.join(cells)}</tr>")
    header = f"<thead><tr><th>true ↓ found →</th>{head}</tr></thead>"
    return f'<table class="confusion">{header}<tbody>{"".join(rows)}</tbody></table>'


def _cell(count: int, share: float, is_right: bool) -> str:
    kind, text = "right" if is_right else "wrong", f"{count:,}" if count else ""
    return f'<td class="{kind}" style="--share:{share:.2f}">{text}</td>'


def chart(
    curves: Sequence[tuple[str, Sequence[tuple[float, float]]]],
    axes: tuple[str, str],
    x_end: float = 100,
    marked: float | None = None,
) -> str:
    """Named curves of points, whose y is from 0 to 100. A dashed line stands at x = `marked`."""

    def place(x: float, y: float) -> tuple[float, float]:
        return round(LEFT + WIDTH * x / x_end, 1), round(TOP + HEIGHT * (1 - y / 100), 1)

    parts, legend = [], []
    for step in range(0, 101, 20):
        x, y = place(x_end * step / 100, step)
        parts.append(f'<path class="grid" d="M{LEFT},{y}h{WIDTH}M{x},{TOP}v{HEIGHT}"/>')
        parts.append(f'<text x="{LEFT - 16}" y="{y + 4}">{step}</text>')
        parts.append(f'<text x="{x}" y="{TOP + HEIGHT + 16}">{x_end * step / 100:g}</text>')
    parts.append(f'<text x="{LEFT + WIDTH / 2}" y="{TOP + HEIGHT + 34}">{escape(axes[0])}</text>')
    parts.append(
        f'<text transform="translate(12 {TOP + HEIGHT / 2}) rotate(-90)">{escape(axes[1])}</text>'
    )
    for index, (name, points) in enumerate(curves):
        ink = (
            "rgb({},{},{})".format(*(3 * part // 4 for part in colour(index)))
            if index
            else "currentColor"
        )
        line = " ".join("{},{}".format(*place(*point)) for point in points)
        parts.append(f'<polyline points="{line}" style="stroke:{ink}"/>')
        legend.append(f'<span><i style="background:{ink}"></i>{escape(name)}</span>')
    if marked is not None:
        parts.append(f'<path class="marked" d="M{place(marked, 0)[0]},{TOP}v{HEIGHT}"/>')
    size = f"0 0 {LEFT + WIDTH + 16} {TOP + HEIGHT + 42}"
    drawing = f'<svg viewBox="{size}" role="img">{"".join(parts)}</svg>'
    return f'<figure class="chart">{drawing}<figcaption>{" ".join(legend)}</figcaption></figure>'


def card(markup: str, title: str, caption: str) -> str:
    words = f"<b>{escape(title)}</b><small>{escape(caption)}</small>"
    return f'<figure class="card">{markup}<figcaption>{words}</figcaption></figure>'
