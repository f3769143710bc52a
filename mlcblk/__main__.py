from mlcblk.cli import main

main()
