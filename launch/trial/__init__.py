"""A trial between operators: certificates, each party's side of the run, and the audit."""
