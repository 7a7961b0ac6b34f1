"""The filters, written as code that builds a program."""
