"""A result and a set of results: dipoles, tables, summaries, anatomy and files."""
