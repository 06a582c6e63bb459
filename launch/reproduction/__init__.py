"""The paper's Tables II and III and its Figures 3 and 4, measured through `launch.solve`."""
