"""The tokens file: each token's holder, roles and SHA-256. It never holds a token itself."""

import hashlib
import re
import secrets
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from indexloom.errors import InputError, NotFoundError

ROLES = ("subscriber", "feed", "operator", "approver", "service")

_NAME = re.compile(r"[\w.@+-]{1,100}")
_DIGEST = re.compile(r"[0-9a-f]{64}")


@dataclass(frozen=True)
class Caller:
    name: str
    roles: frozenset[str]
    # False where the service checks no tokens, and the name is only what the caller claims.
    verified: bool = True


def digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def read_tokens(path: Path) -> dict[str, Caller]:
    """The holder of each token, by the token's digest."""
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise NotFoundError(f"cannot read the tokens file {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"the tokens file {path} is not TOML: {error}") from None
    entries = content.pop("token", [])
    if content or not isinstance(entries, list):
        raise InputError(f"the tokens file {path} may hold only [[token]] tables")
    callers = {}
    for number, entry in enumerate(entries, 1):
        match entry:
            case {"name": str(name), "roles": list(roles), "sha256": str(sha)} if (
                _DIGEST.fullmatch(sha) and sha not in callers
            ):
                callers[sha] = _holder(name, roles)
            case _:
                raise InputError(
                    f"{path}: token {number} needs a name, a list of roles "
                    "and a sha256 of its own, as 64 lower-case hexadecimal digits"
                )
    return callers


def issue_token(path: Path, name: str, roles: Iterable[str]) -> str:
    """Add a new token to the file, which is made if need be, and return the token."""
    callers = read_tokens(path) if path.exists() else {}
    token = "ilm_" + secrets.token_urlsafe(32)
    _write(path, {**callers, digest(token): _holder(name, list(roles))})
    return token


def revoke_tokens(path: Path, name: str) -> int:
    """Remove all of a holder's tokens, and return how many there were."""
    callers = read_tokens(path)
    kept = {sha: caller for sha, caller in callers.items() if caller.name != name}
    if len(kept) == len(callers):
        raise NotFoundError(f"{path} has no token of {name}")
    _write(path, kept)
    return len(callers) - len(kept)


def _holder(name: str, roles: list[str]) -> Caller:
    if not _NAME.fullmatch(name):
        raise InputError(f"{name!r} cannot hold a token: use up to 100 letters, digits and .@+-_")
    if not roles or any(role not in ROLES for role in roles):
        raise InputError(f"the roles of {name} are {roles}: choose from {', '.join(ROLES)}")
    return Caller(name, frozenset(roles))


def _write(path: Path, callers: Mapping[str, Caller]) -> None:
    text = "\n".join(
        f"[[token]]\nname = '{caller.name}'\nroles = {sorted(caller.roles)}\nsha256 = '{sha}'\n"
        for sha, caller in callers.items()
    )
    # Running services read the file, and must never see half of it.
    draft = path.with_name(f".{path.name}.new")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write the tokens file {path}: {error.strerror}") from None
