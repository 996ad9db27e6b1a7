"""Choosing a design before it is drawn."""
