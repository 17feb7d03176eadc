"""An experiment is a module with a one-line summary and `run(lab)`."""

from pkgutil import iter_modules

NAMES = [module.name for module in iter_modules(__path__)]
