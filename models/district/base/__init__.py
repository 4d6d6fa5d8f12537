"""What several kinds of device have in common. The kinds themselves are in `devices`."""
