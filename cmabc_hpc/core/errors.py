"""The ways a job ends early. Each message is written for the user and is shown without a traceback."""


class JobError(Exception):
    """The job failed for a reason that the message explains."""

    exit_status = 1


class InputError(JobError, ValueError):
    """A study, file or argument is wrong. The message names the place and the fix."""

    exit_status = 2


class ModelError(JobError):
    """The model raised an exception or returned nothing usable."""


class Stopped(BaseException):
    """A signal or a time limit ended the job, and the same command resumes it.

    Not an `Exception`, so that it passes through a model's own `except Exception`.
    """

    exit_status = 75

    def __init__(self, message: str, cause: str) -> None:
        super().__init__(message, cause)
        self.cause = cause

    def __str__(self) -> str:
        return str(self.args[0])
