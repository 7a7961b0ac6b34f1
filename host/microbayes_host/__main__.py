from microbayes_host.cli import main

main(prog_name="microbayes")
