from qenvs.cli import main

main()
