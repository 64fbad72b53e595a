"""EM for every model, run by Lightning."""
