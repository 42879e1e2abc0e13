"""Reading the data files that people really have."""

from bayeschoice.data.reading.table import read_for_model, read_table

__all__ = ["read_for_model", "read_table"]
