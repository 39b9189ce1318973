"""Running other people's programs, and seeing what becomes of their processes."""
