"""`python -m gridstow`."""

from gridstow.cli import main

if __name__ == "__main__":
    main()
