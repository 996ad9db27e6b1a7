"""From a formula and a table to a matrix of terms."""
