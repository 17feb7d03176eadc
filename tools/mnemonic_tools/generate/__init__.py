"""The `generate` verbs."""
