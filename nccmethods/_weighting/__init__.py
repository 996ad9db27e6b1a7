"""How many people each sampled person stands for, and the uncertainty that this brings."""
