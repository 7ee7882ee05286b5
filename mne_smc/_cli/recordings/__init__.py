"""Recordings, from their files to the average or the epochs that are fitted."""
