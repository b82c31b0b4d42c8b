"""Sends one message through Apprise. An address holds passwords and tokens, so nothing here repeats or logs it."""

import logging
import re
from typing import TYPE_CHECKING, NamedTuple

from pulsetrain_errors import InputError

if TYPE_CHECKING:
    from apprise import Apprise

# Their warnings quote addresses.
for _name in ("apprise", "urllib3"):
    logging.getLogger(_name).propagate = False


class Message(NamedTuple):
    title: str
    body: str
    level: str  # Apprise's: info, success, warning or failure


def service_of(url: str) -> str:
    """The name of the service that an address is for."""
    name = str(_sender(url)[0].service_name)
    return "Webhook" if name == "JSON" else name


def send(url: str, message: Message) -> str | None:
    """Returns why it failed, if it did."""
    with _sender(url).notify(message.body, message.title, message.level, body_format="text") as result:
        if result:
            return None
        said = " ".join(entry.message for entry in result.logs())
    if status := re.search(r"error=(\d{3})\b", said):
        return f"it answered {status[1]}"
    if "connection error" in said.lower():
        return "it could not be reached, did not answer in time, or refused the log-in"
    return "it did not accept the message"


def _sender(url: str) -> "Apprise":
    from apprise import Apprise, AppriseAsset  # slow to load, and most servers seldom need it

    # With no deadline of its own Apprise sends on this thread, and not in a small pool that a slow receiver
    # could fill. Each socket still has its time-out.
    sender = Apprise(
        asset=AppriseAsset(app_id="Pulsetrain", app_desc="Pulsetrain", async_mode=False, service_timeout=0)
    )
    # Apprise knows the web addresses of some services. Any other is a plain webhook.
    if not (sender.add([url]) or (re.match("https?://", url) and sender.add([_as_webhook(url)]))):
        raise InputError("url: that is no address that Apprise can send to, such as mailtos://… or https://…")
    return sender


def _as_webhook(url: str) -> str:
    """Apprise takes a parameter as an option of its own, unless its name begins with a hyphen."""
    place, _, query = url.replace("http", "json", 1).partition("?")
    return f"{place}?{'&'.join(f'-{pair}' for pair in query.split('&'))}" if query else place
