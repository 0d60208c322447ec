"""The command line and `infer`, which join a study, a pool and a store."""
