"""How much work binary segmentation can take: bounds, their trees, and data that attains them."""

from binseg_gpu.complexity._bounds import best_case, best_case_table, equal_splits, worst_case
from binseg_gpu.complexity._comparison import compare
from binseg_gpu.complexity._container import ContainerUse, container_use
from binseg_gpu.complexity._model_trees import equal_splits_tree, optimal_tree, worst_tree
from binseg_gpu.complexity._synthetic import (
    TieExample,
    best_case_data,
    tie_examples,
    worst_case_data,
)
from binseg_gpu.complexity._tree import Tree, path_tree

__all__ = [
    "ContainerUse",
    "TieExample",
    "Tree",
    "best_case",
    "best_case_data",
    "best_case_table",
    "compare",
    "container_use",
    "equal_splits",
    "equal_splits_tree",
    "optimal_tree",
    "path_tree",
    "tie_examples",
    "worst_case",
    "worst_case_data",
    "worst_tree",
]
