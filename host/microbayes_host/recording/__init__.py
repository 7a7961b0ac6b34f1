"""`microbayes record`: saves what a running board prints."""
