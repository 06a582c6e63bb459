"""From a start to a solution of the equations: the one loop, and the attempts around it."""
