"""``python -m bayeschoice``."""

from bayeschoice.cli import main

if __name__ == "__main__":
    main()
