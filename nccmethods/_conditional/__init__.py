"""Conditional logistic regression: the matched analysis, which needs no weights and no cohort."""
