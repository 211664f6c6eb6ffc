"""Plans, seeds, threads, executors and progress."""
