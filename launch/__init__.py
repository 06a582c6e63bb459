"""Distributed AC power flow."""
