"""The best cut of a segment: a module for each family of losses, and what they share."""
