"""Translation memories: TMX 1.4b, and XLIFF 1.2 and 2."""
