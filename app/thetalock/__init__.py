"""ThetaLock."""
