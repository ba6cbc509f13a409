"""Reading cascades and edge lists as people have them, and writing results."""
