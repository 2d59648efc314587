"""Write the man pages and the shell completions from the commands themselves: `make man`."""

import re
import textwrap
import tomllib
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import typer

from sheettools.version import VERSION

HERE = Path(__file__).parent
NOTICE = "Written by man/generate.py. Edit the command, and run make man."

EXIT_CODES = {
    0: "Success.",
    1: "The work failed, for instance for want of memory or disk space.",
    2: "Bad usage or input. Nothing was written.",
    130: "Interrupted.",
}
OWN_EXIT_CODES = {
    "sheet-run": {75: "Stopped early with a checkpoint. Repeat the command with --resume."},
    "hernquist-test": {1: "An error is past its limit, or the work failed."},
}
ENVIRONMENT = {
    "NUMBA_NUM_THREADS, OMP_NUM_THREADS": "Threads a rank, where --threads is absent.",
    "NUMBA_CACHE_DIR": "Where compiled kernels are kept.",
    "SHEETTOOLS_MPI": "0: run alone under any launcher, as in a task farm. 1: always join MPI.",
    "SHEETTOOLS_TRACEBACK": "If set, an internal error shows where it arose.",
}


@dataclass(frozen=True)
class Parameter:
    flags: tuple[str, ...]  # none for an argument
    value: str  # what stands for its value; empty for a switch
    text: str

    @property
    def choices(self) -> list[str]:
        return self.value.split("|") if "|" in self.value and "linear" not in self.value else []

    @property
    def takes_file(self) -> bool:
        named = self.value.startswith(("FILE", "TABLE", "PICTURE", "SNAP"))
        return not self.choices and (named or not self.flags)


@dataclass(frozen=True)
class Command:
    name: str
    paragraphs: list[str]
    examples: str
    arguments: list[Parameter]
    options: list[Parameter]


def describe(name: str, module: str) -> Command:
    command = typer.main.get_command(import_module(module).app)
    context = typer.Context(command, info_name=name, **command.context_settings)
    arguments, options = [], []
    for parameter in command.get_params(context):
        if record := parameter.get_help_record(context):
            usage, text = record[0].replace(" / ", " ").split(), " ".join(record[1].split())
            if parameter.param_type_name == "argument":
                arguments.append(Parameter((), usage[0], text))
                continue
            flags = tuple(word.rstrip(",") for word in usage if word.startswith("-"))
            value = re.sub(r"^<(list\[)?|( range)?\]?>$", "", " ".join(usage[len(flags) :]))
            options.append(Parameter(flags, value, text))
    paragraphs = [" ".join(part.split()) for part in command.help.split("\n\n")]
    examples = textwrap.dedent(command.epilog.split("\b")[1]).strip("\n")
    return Command(name, paragraphs, examples, arguments, options)


def roff(text: str) -> str:
    for plain, escaped in (("\\", r"\e"), ("-", r"\-"), ("'", r"\(aq"), ("^", r"\(ha")):
        text = text.replace(plain, escaped)
    text = "".join(c if c.isascii() else rf"\[u{ord(c):04X}]" for c in text)
    return re.sub(r"(?m)^\.", r"\\&.", text)


def man_page(command: Command, names: list[str]) -> str:
    def entry(term: str, text: str) -> str:
        return f".TP\n{term}\n{roff(text)}"

    def term(parameter: Parameter) -> str:
        flags = ", ".join(rf"\fB{roff(flag)}\fR" for flag in parameter.flags)
        return (flags + (rf" \fI{roff(parameter.value)}\fR" if parameter.value else "")).strip()

    summary = command.paragraphs[0].rstrip(".")
    codes = sorted((EXIT_CODES | OWN_EXIT_CODES.get(command.name, {})).items())
    others = [rf"\fB{roff(name)}\fR(1)" for name in names if name != command.name]
    usage = [rf"\fB{roff(command.name)}\fR", r"[\fIOPTIONS\fR]", *map(term, command.arguments)]
    sections = {
        "NAME": [rf"{roff(command.name)} \- {roff(summary[0].lower() + summary[1:])}"],
        "SYNOPSIS": [" ".join(usage)],
        "DESCRIPTION": ["\n.PP\n".join(map(roff, command.paragraphs))],
        "ARGUMENTS": [entry(term(one), one.text) for one in command.arguments],
        "OPTIONS": [entry(term(one), one.text) for one in command.options],
        "EXAMPLES": [".EX", roff(command.examples), ".EE"],
        "EXIT STATUS": [entry(f".B {code}", text) for code, text in codes],
        "ENVIRONMENT": [entry(rf"\fB{name}\fR", text) for name, text in ENVIRONMENT.items()],
        "SEE ALSO": [", ".join(others), ".PP", "The manual is in docs/ of the source."],
    }
    title = f'.TH {roff(command.name.upper())} 1 "" "sheettools {VERSION}" "sheettools manual"'
    lines = [rf".\" {NOTICE}", title, ".nh", ".ad l"]
    for heading, body in sections.items():
        lines += [f".SH {heading}", *body] if body else []
    return "\n".join(lines) + "\n"


def bash_completion(command: Command) -> str:
    """An empty reply falls back to the names of files."""
    cases = [
        f'{"|".join(option.flags)}) words="{" ".join(option.choices)}" ;;'
        for option in command.options
        if option.choices
    ]
    flags = " ".join(flag for option in command.options for flag in option.flags)
    words = " ".join(choice for argument in command.arguments for choice in argument.choices)
    cases.append(f'*) [[ $2 == -* ]] && words="{flags}" || words="{words}" ;;')
    function = "_" + command.name.replace("-", "_")
    return "\n".join(
        [
            f"# {NOTICE}",
            f"{function}() {{",
            "    local words",
            "    case $3 in",
            *(f"        {case}" for case in cases),
            "    esac",
            '    COMPREPLY=($(compgen -W "$words" -- "$2"))',
            "}",
            f"complete -o default -F {function} {command.name}\n",
        ]
    )


def zsh_completion(command: Command) -> str:
    def action(parameter: Parameter) -> str:
        if parameter.choices:
            return f":value:({' '.join(parameter.choices)})"
        return ":file:_files" if parameter.takes_file else ":value: " if parameter.value else ""

    def hint(option: Parameter) -> str:
        sentence = re.split(r"\.(?: |$)", option.text)[0]
        return re.sub(r"[][:]", r"\\\g<0>", sentence).replace("'", r"'\''")

    specs = [
        f"'*{flag}[{hint(option)}]{action(option)}'"
        for option in command.options
        for flag in option.flags
    ]
    specs += [f"'{'*' * ('...' in one.value)}{action(one)}'" for one in command.arguments]
    call = " \\\n    ".join(["_arguments", *specs])
    return f"#compdef {command.name}\n# {NOTICE}\n{call}\n"


def pages() -> dict[Path, str]:
    """The text that each generated file should have."""
    scripts = tomllib.loads((HERE.parent / "pyproject.toml").read_text())["project"]["scripts"]
    texts = {}
    for name, entry in scripts.items():
        command = describe(name, entry.partition(":")[0])
        texts[HERE / "man1" / f"{name}.1"] = man_page(command, list(scripts))
        texts[HERE / "bash" / name] = bash_completion(command)
        texts[HERE / "zsh" / f"_{name}"] = zsh_completion(command)
    return texts


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
