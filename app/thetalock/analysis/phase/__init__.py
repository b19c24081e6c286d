"""The phase that markers really hit, and the rhythm's SNR.

`measures` runs in a worker and reads the session; `section` runs in the analysis's main process.
"""
