"""From a solved state to a region's results, its violations and its totals."""
