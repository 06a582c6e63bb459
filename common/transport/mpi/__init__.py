"""The MPI transport. Importing it does not start MPI; `world.launched_world` does."""
