from duebook.gc_tuning import BULK, collect_every


def main() -> None:
    collect_every(BULK)  # Before the imports, a fifth of whose time it would take.
    from duebook import cli

    cli.main()


if __name__ == "__main__":
    main()
