"""The backends: where and how a search gets its scans, and the searches that each has fused."""
