from expertgen.cli import main

main()
