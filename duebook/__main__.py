from duebook.garbage import collect_less_often


def main() -> None:
    collect_less_often()  # Before the imports, a fifth of whose time it would take.
    from duebook import cli

    cli.main()


if __name__ == "__main__":
    main()
