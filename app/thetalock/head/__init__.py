"""Head models: where the cortex and the electrodes are, and the lead field between them."""
