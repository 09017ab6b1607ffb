from dsgejax.cli import main

main()
