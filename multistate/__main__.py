"""Run the command as `python -m multistate`."""

from multistate.cli import main

if __name__ == "__main__":
    main(prog_name="multistate")
