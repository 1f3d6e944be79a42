from davs3.cli import main

main()
