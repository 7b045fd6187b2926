import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

LIBRARIES = {
    "pandas": lambda table: table.to_pandas(),
    "pandas-nullable": lambda table: table.to_pandas().convert_dtypes(),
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
