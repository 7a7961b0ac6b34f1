"""Runs Python on symbolic numbers, so that it writes a program."""
