"""The goals that a controller is tuned for, each as an exact value, an estimate and rows of the NLP."""
