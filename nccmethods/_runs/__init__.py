"""Finding, copying and running notebooks, and the record of a run."""
