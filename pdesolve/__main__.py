"""`python -m pdesolve` is the same as the `pdesolve` command."""

from .cli import main

if __name__ == "__main__":
    main(prog_name="pdesolve")
