"""Scenario files: their keys, and the checks they pass before anything starts."""
