"""Show the clusters of exposures: in a summary's sentence, and as a dendrogram."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._formula.frames import listed
from fvicm_sm._inference.clusters.table import ExposureClusters
from fvicm_sm._inference.clusters.testing import ClusterTests, curves_with_many_exposures
from fvicm_sm._inference.clusters.tree import Cluster
from fvicm_sm._inference.question import Fits
from fvicm_sm._limits import normal_quantile
from fvicm_sm._report.style import ACCENT, label, literal, panels

# A longer list would be no sentence.
_MOST_NAMED = 9
_FAINT = "0.6"


def cluster_notes(fits: Fits, alpha: float) -> Iterator[str]:
    """Name the smallest significant clusters of each curve that has many exposures."""
    for curve in curves_with_many_exposures(fits[0]):
        tests = ClusterTests(fits, curve)
        found = tests.smallest_significant(alpha) if tests.is_available else []
        call = f"test_exposures('m{curve}')"
        if found == [tests.root]:
            yield f"The data cannot say which of m{curve}'s exposures matter: see {call}."
        elif found:
            parts = (_in_words(each, tests.root) for each in found)
            yield (
                f"With a familywise error rate of {100 * alpha:g}%, m{curve} depends on "
                f"{'; on '.join(parts)}: see {call}."
            )


def _in_words(cluster: Cluster, root: Cluster) -> str:
    names = cluster.exposures
    others = [name for name in root.exposures if name not in names]
    if len(names) <= _MOST_NAMED:
        return f"at least one of {listed(names)}" if cluster.children else names[0]
    if len(others) <= _MOST_NAMED:
        return f"at least one exposure besides {listed(others)}"
    return f"at least one of the {len(names)} that cluster with {names[0]}"


@dataclass(frozen=True)
class Dendrogram:
    """`nodes` has a row for each cluster, at (x, y), with its parent's place and how it fared."""

    nodes: pd.DataFrame
    title: str
    xlabel: str
    key: dict[str, str]


def dendrogram(fits: Fits, curve: str | None, classes: Any, alpha: float) -> Dendrogram:
    normal_quantile(alpha)  # which checks it
    design = fits[0].design
    position = design.encoder.position_or_first(curve)
    tests = ExposureClusters(position, classes).tests(fits)
    clusters = list(tests.root.descend())
    adjusted = tests.adjusted_pvalues()
    smallest = tests.smallest_significant(alpha)
    parents = {child: parent for parent in clusters for child in parent.children}
    leaves = [each for each in clusters if not each.children]
    heights = {leaf: float(number) for number, leaf in enumerate(leaves)}
    for each in reversed(clusters):
        if each.children:
            heights[each] = float(np.mean([heights[child] for child in each.children]))
    rows = [
        {
            "name": "" if each.children else each.exposures[0],
            "label": each.label or "",
            "x": each.height,
            "y": heights[each],
            "parent_x": parents.get(each, each).height,
            "parent_y": heights[parents.get(each, each)],
            "is_significant": adjusted[each] <= alpha,
            "is_smallest": each in smallest,
            "is_implicated": any(set(each.exposures) <= set(s.exposures) for s in smallest),
        }
        for each in clusters
    ]
    key = {"significant": f"adjusted p <= {alpha:g}", "smallest": "smallest such cluster"}
    title = f"Exposures in {design.names.describe(position)}"
    return Dendrogram(pd.DataFrame(rows), title, "1 - squared correlation", key)


def plot_dendrogram(drawn: Dendrogram, fig: Any, ax: Any) -> Any:
    nodes = drawn.nodes
    leaves = nodes[nodes["name"] != ""]
    width = 4.2 + 0.075 * leaves["name"].str.len().max()
    fig, (axis,) = panels(1, fig, ax, size=(width, 1.7 + 0.17 * len(leaves)))
    for node in nodes.sort_values("is_significant").itertuples():
        style = {"color": ACCENT, "linewidth": 2} if node.is_significant else {"color": _FAINT}
        corner = ([node.x, node.parent_x, node.parent_x], [node.y, node.y, node.parent_y])
        axis.plot(*corner, **{"linewidth": 0.9, **style})
        if node.label:
            text = literal(node.label)
            axis.annotate(
                text, (node.x, node.y), (5, 3), textcoords="offset points", style="italic"
            )
    marks = {"significant": ("o", 4.5, "white"), "smallest": ("D", 6.5, ACCENT)}
    for kind, (marker, size, face) in marks.items():
        some = nodes[nodes[f"is_{kind}"]]
        style = {"color": ACCENT, "markersize": size, "markerfacecolor": face, "clip_on": False}
        axis.plot(some["x"], some["y"], marker, label=drawn.key[kind].replace("<=", "≤"), **style)

    axis.set_yticks(leaves["y"], map(literal, leaves["name"]), fontsize="small")
    for tick, is_implicated in zip(axis.get_yticklabels(), leaves["is_implicated"], strict=True):
        tick.set_fontweight("bold" if is_implicated else "normal")
    axis.tick_params(axis="y", length=0, pad=6)
    axis.spines["left"].set_visible(False)
    axis.set(xlim=(0, 1.03), ylim=(len(leaves) - 0.4, -0.8), xlabel=drawn.xlabel)
    axis.set_title(label(drawn.title, 48), fontsize="medium", pad=24)
    legend = {"ncols": 2, "frameon": False, "fontsize": "small", "borderaxespad": 0}
    axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), **legend)
    return fig
