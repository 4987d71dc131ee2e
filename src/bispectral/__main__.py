"""`python -m bispectral` is the `bispectral` command."""

from bispectral.harness import main

if __name__ == "__main__":
    main()
