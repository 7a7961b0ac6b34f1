"""What a part runs in a process of its own."""
