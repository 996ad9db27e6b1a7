"""The public face of a sample, its weights and its outcome."""
