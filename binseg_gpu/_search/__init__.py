"""The searches: which intervals to scan, and what to make of their best cuts."""
