"""What every part shares: errors, compiled helpers, Newton's method, printing and safe writes."""
