"""The sampling methods, and the driver that runs their chains."""
