"""The fast loops and the controllers that act once per sample."""
