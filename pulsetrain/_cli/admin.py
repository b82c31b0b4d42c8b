"""`pulsetrain admin`: what must be possible on the server's machine without logging in."""

import argparse
from contextlib import closing
from typing import TYPE_CHECKING

from pulsetrain._cli._settings import STORAGE, add_settings_arguments, settings_from
from pulsetrain_errors import InputError

if TYPE_CHECKING:
    from pulsetrain_server.service.context import Context

_ACTIONS = {
    "add": ("NAME", "add an account, and print its one-time log-in link"),
    "link": ("NAME", "print a one-time log-in link, as for a forgotten password"),
    "token": ("NAME", "print a new API token with that account's rights"),
    "revoke": ("NODE", "revoke a node's key"),
    "erase": ("PATIENT", "erase a patient, given by number, and all of their ECG"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    for name, (subject, summary) in _ACTIONS.items():
        action = actions.add_parser(name, help=summary, description=summary)
        action.add_argument("subject", metavar=subject, type=int if name == "erase" else str)
        add_settings_arguments(action, (*STORAGE, "public_host", "port"))
        if name == "add":
            action.add_argument("--role", choices=("admin", "clinician"), default="clinician")
        elif name == "erase":
            action.add_argument("--yes", action="store_true", help="confirm; this cannot be undone")


def run(args: argparse.Namespace) -> None:
    from pulsetrain_server.service.context import open_context
    from pulsetrain_server.store.database import DATABASE_FILE

    settings = settings_from(args)
    if args.action != "add" and not settings.database and not (settings.data_dir / DATABASE_FILE).exists():
        raise InputError(f"there is no database in {settings.data_dir}; name the server's folder with --data-dir")
    context = open_context(settings)
    with closing(context.db):
        print(_act(context, args))


def _act(context: "Context", args: argparse.Namespace) -> str:
    from pulsetrain_server.api import audit
    from pulsetrain_server.api.accounts import Accounts
    from pulsetrain_server.runtime.ports import host_and_port
    from pulsetrain_server.service import nodes, patients, ward

    def log(action: str, patient_id: int | None = None) -> None:
        audit.record(context.db, "command line", action, patient_id, "" if patient_id else args.subject)

    if args.action == "revoke":
        nodes.revoke(context, args.subject)
        log("revoked node")
        return f"Revoked node {args.subject}"
    if args.action == "erase":
        if not 0 < args.subject < 2**53:
            raise InputError(f"there is no patient {args.subject}")
        name = ward.get(context, args.subject).name
        if not args.yes:
            raise InputError(f"this erases {name!r} and all of their ECG for good; add --yes to do it")
        patients.erase(context, args.subject)
        log("erased patient", args.subject)
        return f"Erased patient {args.subject}"
    accounts, settings = Accounts(context.db), context.settings
    account = accounts.create(args.subject, args.role) if args.action == "add" else accounts.named(args.subject)
    log({"add": "added account", "link": "made log-in link", "token": "made token"}[args.action])
    if args.action == "token":
        return accounts.new_token(account.id, "made on the command line")
    place = host_and_port(settings.public_host or settings.bind, settings.port)
    return f"{'https' if settings.tls else 'http'}://{place}{accounts.new_link(account.id)}"
