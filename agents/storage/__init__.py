"""Regions and their results as files."""
