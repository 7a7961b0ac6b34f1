"""Compiles the board's own filters, by reading their source on symbols.

A kernel lays a filter's attributes out in arrays, and replaces only its heavy loops.
"""
