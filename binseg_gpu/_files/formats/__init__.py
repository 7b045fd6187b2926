"""The file formats. Each has a module that defines its record, and an entry here."""

from binseg_gpu._files.file_format import FileFormat
from binseg_gpu._files.formats.bedgraph import BEDGRAPH
from binseg_gpu._files.formats.bigwig import BIGWIG
from binseg_gpu._files.formats.csv import CSV, TSV
from binseg_gpu._files.formats.npy import NPY
from binseg_gpu._files.formats.parquet import PARQUET
from binseg_gpu._files.formats.seg_and_bed import BED, SEG
from binseg_gpu._files.formats.wig import WIG
from binseg_gpu._files.formats.xlsx import XLSX

#: In the order in which they are listed, and in which they are asked to recognise a file.
FORMATS: dict[str, FileFormat] = {
    entry.name: entry for entry in (CSV, TSV, WIG, BEDGRAPH, BIGWIG, SEG, BED, PARQUET, XLSX, NPY)
}
#: For text that no format claims, and for output whose name has no suffix.
DEFAULT_FORMAT = CSV
