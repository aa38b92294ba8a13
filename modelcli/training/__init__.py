"""Everything that is learned from runs. It may be slow, and may import heavy libraries."""
