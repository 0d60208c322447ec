"""Fields, masks and spectra of maps."""
