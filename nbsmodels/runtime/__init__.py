"""Running work: tasks, progress bars and the memory check."""
