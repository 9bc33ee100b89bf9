import pkgutil
import re

import daskmc as mc
from daskmc.cli import commands


def test_help_lists_every_command_module_and_each_has_help(cli):
    listed = re.findall(r"(?m)^  (\w+)  ", cli("--help").out.partition("Commands:")[2])
    assert sorted(listed) == [module.name for module in pkgutil.iter_modules(commands.__path__)]
    assert all(f"Usage: daskmc {name}" in cli(name, "--help").out for name in listed)


def test_version(cli):
    done = cli("--version")
    assert (done.code, done.out) == (0, f"daskmc {mc.__version__}\n")
