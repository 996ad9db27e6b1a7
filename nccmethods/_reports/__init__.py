"""Running the notebooks, and turning them into pages and tables."""
