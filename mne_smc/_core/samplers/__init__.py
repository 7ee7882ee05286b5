"""The tempering loop, and the three models that it drives."""
