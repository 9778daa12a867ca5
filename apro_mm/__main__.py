"""`python -m apro_mm`, which torchrun can start."""

from apro_mm.cli import main

if __name__ == "__main__":
    main()
