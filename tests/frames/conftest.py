import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

NULLABLE = {
    pa.bool_(): pd.BooleanDtype(),
    pa.int64(): pd.Int64Dtype(),
    pa.uint64(): pd.UInt64Dtype(),
    pa.float64(): pd.Float64Dtype(),
    pa.string(): pd.StringDtype(),
}
LIBRARIES = {
    "pandas": lambda table: table.to_pandas(),
    "pandas-nullable": lambda table: table.to_pandas(types_mapper=NULLABLE.get),
    "pandas-arrow": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda table: pl.from_arrow(table, rechunk=False),
    "pyarrow": lambda table: table,
}


@pytest.fixture(params=LIBRARIES)
def make(request):
    """Build a table in each library, in two chunks where the library has chunks."""

    def build(**columns):
        table = pa.table(columns)
        return LIBRARIES[request.param](pa.concat_tables([table[:1], table[1:]]))

    return build
