"""From the files that users have to checked arrays."""
