"""Internal: what a person touches, from scenario files to reports."""
