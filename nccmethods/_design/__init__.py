"""Who was eligible, who was drawn, with what probability, and the weights that follow."""
