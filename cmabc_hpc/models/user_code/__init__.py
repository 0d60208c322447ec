"""Where users' code is loaded and called. All that such code can do to a job is dealt with here, once."""
