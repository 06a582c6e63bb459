"""The command line."""

from launch.cli.entry import main

__all__ = ["main"]
