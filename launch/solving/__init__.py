"""A power flow's life cycle in each process that has a part in it."""
