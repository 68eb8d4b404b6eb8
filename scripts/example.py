"""Install Arboris into `.venv` and compile it, generate a small plot, and make its inventory in `examples/output`."""

from environment import ROOT, run, set_up

if __name__ == "__main__":
    set_up()
    run("arboris", "compile")
    folder = (ROOT / "examples" / "output").relative_to(ROOT)
    run("python", "examples/make_plot.py", folder)
    outputs = ["-o", folder / "plot.gpkg", "--labelled-cloud", folder / "labelled.laz"]
    run("arboris", "inventory", folder / "plot.laz", *map(str, outputs), "--overwrite")
    run("arboris", "report", folder / "plot.gpkg", "-o", folder / "plot.html", "--overwrite")
    print(f"The true measures are in {folder / 'truth.csv'}.")
