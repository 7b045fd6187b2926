"""The search behind `detect`, as array code, and what it does before and after."""
