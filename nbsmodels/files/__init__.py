"""Reading tables and group files as people save them, and writing files safely."""

from nbsmodels.files.groups import read_groups
from nbsmodels.files.joining import join_tables
from nbsmodels.files.tables import read_table
from nbsmodels.files.writing import atomic_write, write_csv

__all__ = ["atomic_write", "join_tables", "read_groups", "read_table", "write_csv"]
