"""What a visit did, read from its files: for resuming, the dose, the study and the analysis.

It only reads, and imports no pandas. Any process but the engine may use it.
"""
