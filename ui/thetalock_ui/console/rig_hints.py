"""What the rig form says about keys whose names do not explain them."""

HINTS = {
    "channels": "Names in the order of the inputs, with ; between them.",
    "not_eeg": "Channels that are not on the scalp, with ; between them.",
    "rail_uv": "The value at which an input saturates. Pulses are held there.",
    "listen": "This computer's address and port, as in 0.0.0.0:50000.",
    "join": "NeurOne's address and port 5050, to ask a running measurement for its scaling.",
    "server": "Recorder's address and port, as in 127.0.0.1:51244.",
    "source_id": "Tells apart streams of the same name.",
    "microvolts_per_unit": "Replaces the stream's units: 1 for microvolts, 1e6 for volts.",
    "trust_stamps": "Whether a jump in regular time stamps counts as lost samples.",
    "clears_after_ms": "Only for a box that ends each pulse itself: 8 for an MMBT-S in position P.",
    "loopback": "A line wired to the amplifier's trigger input. It measures the loop's delay.",
    "codes": "Three lines for task events, with ; between them.",
    "enabled_code": "What Test shows while the DS8R's panel says that the output is on.",
    "disabled_code": "What Test shows while the DS8R's panel says that the output is off.",
    "emulator_port": "Set by `thetalock emulate`. Leave it empty for a real device.",
    "tms_mask": "The amplifier's trigger bits that the TMS stimulator's output sets.",
    "electrical_mask": "The amplifier's trigger bits that the electrical stimulator's output sets.",
    "bench": "Lets simulated EEG drive a real port. Nobody may be under the coil.",
}
