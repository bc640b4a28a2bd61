"""Data-driven event-triggered control of networked plants."""
