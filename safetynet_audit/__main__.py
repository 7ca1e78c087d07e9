"""`python -m safetynet_audit`"""

from safetynet_audit.cli.main import main

if __name__ == "__main__":
    main()
