"""From files of encounters to `Histories`."""
