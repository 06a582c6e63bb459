"""Users' text and tables, and our own HDF5 files."""
