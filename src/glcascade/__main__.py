from glcascade.cli import main

main(prog_name="glcascade")
