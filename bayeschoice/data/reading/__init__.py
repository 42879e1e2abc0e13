"""Reading the data files that people really have."""

from bayeschoice.data.reading.table import read_table

__all__ = ["read_table"]
