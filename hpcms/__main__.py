from hpcms.cli import script

script()
