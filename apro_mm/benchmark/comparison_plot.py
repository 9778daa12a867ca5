"""A picture of tools/compare.py's table."""

from __future__ import annotations

import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from apro_mm.data.files import replacing

Rows = Mapping[str, tuple[Sequence[float], float | None]]


def draw_comparison(panels: Mapping[str, Rows], path: Path) -> None:
    """A panel for each data set. A row is a config's score at each seed, and its loss's cost."""
    height = 1 + 0.3 * max(map(len, panels.values()))
    figure = Figure(figsize=(2 + 3.5 * len(panels), height), layout="constrained")
    all_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, rows) in zip(all_axes, panels.items(), strict=True):
        means, notes = [], []
        for place, (scores, cost) in enumerate(rows.values()):
            means.append(statistics.mean(scores))
            notes.append(f"{means[-1]:.1f}" + ("" if cost is None else f" ({round(cost)} ms)"))
            axes.plot(scores, [place] * len(scores), "k|")
        bars = axes.barh(range(len(rows)), means, color="lightsteelblue")
        axes.bar_label(bars, notes, padding=8)
        axes.set_yticks(range(len(rows)), list(rows), parse_math=False)
        axes.set_title(title, parse_math=False)
        axes.set(xlabel="score", xlim=(0, 1.45 * max(*means, 1)), ylim=(len(rows) - 0.5, -0.5))
    with replacing(path) as partial:
        figure.savefig(partial, format=path.suffix[1:] or "png")
