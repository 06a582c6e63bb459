"""A region's network, its power flow equations, and its share of the iteration."""
