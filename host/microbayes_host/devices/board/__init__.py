"""Code that runs on the device. The host reads these files and never imports them."""
