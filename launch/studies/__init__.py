"""Many designs and runs that answer one question."""
