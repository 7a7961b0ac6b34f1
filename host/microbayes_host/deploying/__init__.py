"""`microbayes deploy`: installs the library, or one filter, on a board."""
