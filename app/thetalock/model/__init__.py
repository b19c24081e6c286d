"""The nouns: protocol, rig, channels, events."""
