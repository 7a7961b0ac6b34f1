"""The compiler: a model and a filter become one program, which each back end prints."""
