from stableou.cli.main import main

main()
