"""One module for each format of trace files, which turns its headers into `Trace` objects."""
