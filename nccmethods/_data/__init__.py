"""Cohorts to work on: the paper's simulated one and the Framingham teaching set."""
