"""A study's averages, by subject and condition, brought onto one set of times and channels."""
