"""RADIANT: region signals, signal embeddings and a transformer."""
