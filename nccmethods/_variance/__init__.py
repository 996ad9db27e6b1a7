"""Variances that account for the sampling of cases and of controls."""
