"""The epigraph NLP, and the samples that fill it."""
