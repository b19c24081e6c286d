"""From a protocol to steps and trials: their sources, scenes, searches and dose rules.

Runs in any process. Touches no clock, file or port.
"""
