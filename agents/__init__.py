"""All that touches a subgrid: tables, readers, equations, local step, condensation, results."""
