"""Makes a study's maps on the pool."""
