"""Reading a cohort and its sample from the files that people have, and saving a sample.

CSV and TSV in any usual encoding, Excel, Stata, SAS, SPSS, R and Parquet are understood. What
is ambiguous raises an `InputError` that names an option of the command line, such as
``--event-value``; here it is the keyword ``event_value``.
"""

from ._read import Reading, read_cohort, read_sets, read_study, read_table
from ._write import write_example, write_sample

__all__ = [
    "Reading",
    "read_cohort",
    "read_sets",
    "read_study",
    "read_table",
    "write_example",
    "write_sample",
]
