"""A BIDS data set of EEG and EMG, with the stimulation as the NIBS-BIDS draft has it.

Runs where `exports` does, and writes only inside the data set.
"""
