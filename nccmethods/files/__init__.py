"""Reading a cohort and its sample from the files that people have, and saving a sample.

CSV and TSV in any usual encoding, Excel, Stata, SAS, SPSS, R and Parquet are understood. What
is ambiguous raises an `InputError` that names an option of the command line, such as
``--event-value``; here it is the keyword ``event_value``.

A file passes through these modules in turn:

- `_packed` finds and unpacks it. `_formats`, `_text` and `_r` turn it into cells, under the row of
  names that `_header` finds.
- `_table` reads a column of cells for a purpose, with the parsers of `_values` and `_dates`.
- `_follow_up` and `_cohort` make the cohort, `_people` joins other files to it by id, and
  `_layouts` and `_peers` find who was sampled.
- `_read` and `_write` hold the public functions, `_options` their keywords, and `_saved` the
  stored form of a sample.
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
