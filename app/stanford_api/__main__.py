from stanford_api.cli.main import main

if __name__ == "__main__":
    main()
