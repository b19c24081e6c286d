"""The real-time process: samples in, pulses out, and a watch on everything that a pulse needs.

It holds the amplifier and the trigger box. It never waits for a disk, a window or a stimulator,
and knows the other processes only through `bus`.
"""
