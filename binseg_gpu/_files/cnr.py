"""CNVkit's copy ratios, which are known by their columns, whatever format holds the table."""

from dataclasses import replace

from binseg_gpu._files.column_names import find_column
from binseg_gpu._frames.columns import ColumnRoles


def with_cnr_roles(roles: ColumnRoles, names: list[str]) -> ColumnRoles:
    """Fill in the roles that the user left open. Whoever chooses the values chooses the rest."""
    if roles.values or roles.separately or not {"chromosome", "start", "end", "log2"} <= {*names}:
        return roles
    taken = {find_column(name, names) for name in roles.names}
    if "log2" in taken:
        return roles
    if "chromosome" not in taken:
        roles = replace(roles, by=(*roles.by, "chromosome"))
    if roles.order is None:
        roles = replace(roles, start="start", end="end")
    # Widths would not do: a bin between targets is 1,000 times as wide as one, and about as noisy.
    if "weight" in names and "weight" not in taken and not roles.quantities:
        roles = replace(roles, weight="weight")
    return replace(roles, values=("log2",))
