"""``model.emulator`` for a user's function or pipeline: runs on a checked fit to a few hundred of its calls."""
