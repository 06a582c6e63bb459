"""How messages travel: within a process, over MPI, or over TLS."""
