"""Internal: from data to certified gains, and the supervision of a run."""
