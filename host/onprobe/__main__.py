from onprobe.cli import main

main(prog_name="onprobe")
