"""Compiled kernels for one region: its admittance matrix and its power flow equations."""
