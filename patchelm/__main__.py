"""`python -m patchelm` is the `patchelm` command."""

from patchelm.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
