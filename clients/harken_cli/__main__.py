from harken_cli import main

main()
