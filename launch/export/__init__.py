"""From stored results to CSV tables or a solved MATPOWER case."""

from launch.export.solved_case import solved_case
from launch.export.stored import read_results
from launch.export.tables import TABLE_FILES, write_tables

__all__ = ["TABLE_FILES", "read_results", "solved_case", "write_tables"]
