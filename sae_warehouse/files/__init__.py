"""Data files as people have them, read into typed tables.

A file is unpacked (`containers`), split into a grid of text (`delimited`, `workbook`), cut down to
its header and rows (`layout`) and typed (`columns`). Formats with types of their own skip to
`typed`. Whatever is skipped, converted or doubted goes into `Notices`.
"""

from sae_warehouse.files.options import ReadOptions
from sae_warehouse.files.reader import read_table

__all__ = ["ReadOptions", "read_table"]
