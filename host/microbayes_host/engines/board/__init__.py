"""What a deploy puts in front of the library on a board."""
