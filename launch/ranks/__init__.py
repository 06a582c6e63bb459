"""Which process does what, and how the processes reach each other."""
