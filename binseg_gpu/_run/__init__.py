"""Running a checked batch on a backend: in chunks, within memory, on threads."""
