"""The entry point of `bamsim` and `python -m simulator`."""


def main() -> None:
    """Load the program and run it. Ctrl-C is as quiet during the loading as after it."""
    try:
        from simulator.cli import main as program
    except KeyboardInterrupt:
        raise SystemExit(130) from None
    program()


if __name__ == "__main__":
    main()
