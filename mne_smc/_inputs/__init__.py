"""From MNE objects to the arrays that the core fits."""
