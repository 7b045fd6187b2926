"""Read back what was drawn."""

import io

import numpy as np


def part(ax, gid):
    (artist,) = [child for child in ax.get_children() if child.get_gid() == gid]
    return artist


def labelled(ax):
    lines, labels = ax.get_legend_handles_labels()
    return dict(zip(labels, lines, strict=True))


def legend(owner):
    """The words in the legend of axes, or of a figure."""
    found = owner.legends[0] if hasattr(owner, "legends") else owner.get_legend()
    return [text.get_text() for text in found.get_texts()]


def pairs(coordinates):
    """The two ends of each stroke of a broken line."""
    return np.reshape(coordinates, (-1, 3))[:, :2].tolist()


def render(ax, kind="png"):
    buffer = io.BytesIO()
    ax.figure.savefig(buffer, format=kind, dpi=60)
    return buffer.getvalue()
