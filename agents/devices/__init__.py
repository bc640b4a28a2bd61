"""Devices that stand in for a simulated slice."""
