from tdroute.cli import main

main()
