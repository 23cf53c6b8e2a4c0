"""What engineers do with models and designs: check, compare, fit, measure and plot them."""
