"""The compiled particle engine. Nothing here is public; start reading at `schemes.py`."""
