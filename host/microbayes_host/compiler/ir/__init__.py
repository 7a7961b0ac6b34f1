"""The program that a filter is compiled to, and the means to write one."""
