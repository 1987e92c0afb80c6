"""Refusals. Each carries the status that HTTP and the socket report, and changes nothing."""


class ControllerError(Exception):
    """The controller refused a request; the message names the cause."""

    status = 400


class UnknownLinkError(ControllerError):
    status = 404


class ConflictError(ControllerError):
    """The request contradicts the link's history."""

    status = 409


class UnorderedError(ConflictError):
    """The radio says that it transmitted, although it was not told to."""


class TooLargeError(ControllerError):
    status = 413


class MalformedError(ControllerError, ValueError):
    status = 422


class StorageError(ControllerError):
    status = 503
