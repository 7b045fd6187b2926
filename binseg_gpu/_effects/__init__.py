"""What is said of the changes that `detect` has found: their sizes, and how sure they are."""
