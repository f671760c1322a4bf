"""The numbers that a panel draws, read back from its axes."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.container import BarContainer, ErrorbarContainer

from fluid.files.arm_table import write_rows

_NONE = float("nan")


def as_csv(ax: Axes) -> str:
    """A row for each point. `low` and `high` are the ends of its interval, band or bar."""
    axes = ax.get_xlabel() or "x", f"{ax.yaxis.get_gid() or ''}{ax.get_ylabel() or 'y'}"
    rows: list[Any] = [["series", *axes, "low", "high"]]
    for image in ax.images:
        rows = [[*reversed(axes), "value"]]
        rows += [[*place, float(x)] for place, x in np.ndenumerate(np.array(image.get_array()))]
    for count, (label, *columns) in enumerate([] if ax.images else _series(ax), 1):
        name = f"curve {count}" if label.startswith("_") or not label else label.strip()
        points = np.column_stack(np.broadcast_arrays(*(np.array(x, dtype=float) for x in columns)))
        rows += [[name, *point] for point in points.tolist()]
    write_rows(text := io.StringIO(), rows)
    return text.getvalue()


def _series(ax: Axes) -> Iterator[tuple[Any, ...]]:
    parts = set[Any]()
    for group in ax.containers:
        parts |= {*group.get_children()}
        if isinstance(group, ErrorbarContainer) and len(np.ravel(group.lines[0].get_xdata())):
            ends = [x[:, 1] if len(x) else [_NONE] * 2 for x in group.lines[2][0].get_segments()]
            yield group.get_label(), *group.lines[0].get_data(), *np.array(ends).T
        elif isinstance(group, BarContainer):
            x, low, width, height = np.array([bar.get_bbox().bounds for bar in group]).T
            yield group.get_label(), x + width / 2, height, low, low + height
    for line in (line for line in ax.lines if line not in parts):
        if line.get_transform() == ax.transData:
            yield line.get_label(), *np.array(line.get_xydata()).T, _NONE, _NONE
        elif not str(line.get_label()).startswith("_"):  # a level across the whole panel
            x, y = line.get_data()
            yield line.get_label(), *(z[0] if z[0] == z[1] else _NONE for z in (x, y)), _NONE, _NONE  # type: ignore[index]
    for drawn in (each for each in ax.collections if each not in parts):
        if hasattr(drawn, "ends"):
            yield drawn.get_label(), drawn.ends[0], _NONE, *drawn.ends[1:]
        elif isinstance(drawn, LineCollection) and not str(drawn.get_label()).startswith("_"):
            (x, _), (low, high) = np.array(drawn.get_segments()).T
            yield drawn.get_label(), x, _NONE, low, high
