"""Arrays and weights in, numbers out. Rows are sorted by time, with events first at a tie."""
