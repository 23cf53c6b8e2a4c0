"""The product and its peers, measured in one run: ``make bench``."""
