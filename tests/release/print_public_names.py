"""Print a line for each public name, attribute, argument and option of the ossmf that runs this."""

import dataclasses
import inspect

import click

import ossmf
from ossmf.cli.main import main


def print_arguments(name, function):
    """An argument that can be passed by position is printed with that position."""
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            print(f"{name}(argument {position} is {parameter.name})")
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            print(f"{name}({parameter.name})")


for name in ossmf.__all__:
    public = getattr(ossmf, name)
    print(name)
    if inspect.isfunction(public):
        print_arguments(name, public)
        continue
    fields = [field.name for field in dataclasses.fields(public)] if dataclasses.is_dataclass(public) else []
    for member in {*dir(public), *fields}:
        if member == "__init__" or not member.startswith("_"):
            print(f"{name}.{member}")
            if inspect.isroutine(method := getattr(public, member, None)) and hasattr(method, "__code__"):
                print_arguments(f"{name}.{member}", method)

context = click.Context(main)
for name in main.list_commands(context):
    for parameter in main.get_command(context, name).params:
        for option in [*parameter.opts, *parameter.secondary_opts]:
            print("ossmf", name, option if option.startswith("-") else "ARGUMENT")
