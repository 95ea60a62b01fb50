"""From files of catches, releases, recaptures and trap operation to `TrapData`."""
