"""The host side of microbayes: the twin, the compiler and the replay harness."""
