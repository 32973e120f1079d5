"""The command line. An argument keeps its name too, or two that swap places would pass."""

import typer

from indexloom_cli.main import build_app
from tests.end_to_end.releases.surface.signatures import choices, plain


def commands():
    return describe_command("command indexloom", typer.main.get_command(build_app()))


def describe_command(name, command):
    required, position = [], 0
    for parameter in command.params:
        facts = _facts(parameter)
        if parameter.param_type_name == "argument":
            position += 1
            spellings = [f"argument {position}"]
            facts["name"] = parameter.name
        else:
            spellings = parameter.opts
            for flag in parameter.secondary_opts:
                yield f"{name} {flag}", {"negates": True}
        yield from ((f"{name} {spelling}", facts) for spelling in spellings)
        if parameter.required:
            required.append(spellings[0])
    yield name, {"required": required}
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from describe_command(f"{name} {word}", subcommand)


def _facts(parameter):
    facts = choices(parameter.type_descriptor.annotation)
    facts["switch"] = getattr(parameter, "is_flag", False)
    if not parameter.required:
        facts["default"] = plain(parameter.default)
    if parameter.multiple or parameter.nargs == -1:
        facts["repeats"] = True
    if names := parameter.envvar:
        facts["environment"] = [names] if isinstance(names, str) else sorted(names)
    return facts
