"""A study's problem, ready for use in this process."""

from cmabc_hpc.app.assemble import build_problem, prepare_problem
from cmabc_hpc.parallel.serial import SerialPool


def ready_problem(study):
    return prepare_problem(build_problem(study), SerialPool())
