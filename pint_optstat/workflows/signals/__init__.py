"""What can be injected. Each kind of signal is one file, and has a line in `listing.KINDS`."""
