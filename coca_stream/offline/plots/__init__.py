"""Pictures of a run. They need the `plot` extra."""
