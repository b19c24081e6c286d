"""The virtual subject: its EEG, its reactions to pulses, and its answers.

The EEG is made in the engine or an emulator, and the answers in the session. Touches no port.
"""
