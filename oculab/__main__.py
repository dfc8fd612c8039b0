"""`python -m oculab`"""

from oculab.cli import main

main()
