"""The numbers and the figures of Apkarian and Noll's paper, recomputed."""
