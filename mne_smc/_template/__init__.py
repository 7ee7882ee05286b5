"""The template head, for people with no MRI: its conductor, its anatomy, and sensors put on it."""
