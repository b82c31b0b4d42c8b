"""A seeded fault harness with real processes, for Linux. docs/reliability.md says how to run it."""
