"""A system of the user's own matrices, as a model for studies."""
