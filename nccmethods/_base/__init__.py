"""What every part shares: errors, arrays and compiled loops, printing, and atomic writes."""
