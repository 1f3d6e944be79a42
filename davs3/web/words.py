"""Numbers and codes, as a person would say them."""

from http import HTTPStatus
from typing import Final

_STATUSES: Final[dict[int, str]] = {
    HTTPStatus.BAD_REQUEST: "That address cannot be right",
    HTTPStatus.FORBIDDEN: "You may not do that",
    HTTPStatus.NOT_FOUND: "Nothing is here",
    HTTPStatus.INTERNAL_SERVER_ERROR: "Something is wrong on the server",
    HTTPStatus.SERVICE_UNAVAILABLE: "The storage is not answering",
    HTTPStatus.INSUFFICIENT_STORAGE: "That is too much",
}


def of_status(status: int) -> str:
    return _STATUSES.get(status) or HTTPStatus(status).phrase


def of_size(size: int) -> str:
    amount, unit = float(size), ""
    for unit in ("B", "KiB", "MiB", "GiB", "TiB", "PiB"):
        if amount < 999.5 or unit == "PiB":
            break
        amount /= 1024
    return f"{amount:.{int(unit != 'B' and amount < 9.95)}f} {unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
