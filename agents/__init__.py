"""Internal: one subsystem, and the process around it."""
