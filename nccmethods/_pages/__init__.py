"""Rendering executed notebooks as offline pages."""
