"""Which charts a report has, and the files that it leaves."""

from collections.abc import Callable
from pathlib import Path

from hpcms.report import cost_charts, growth_charts, shear_charts, speed_chart
from hpcms.report.drawing import Chart, house_style, to_png
from hpcms.report.page import Picture, render_page
from hpcms.report.run import Run
from hpcms.results.files import write_atomically, writing

# A chart is None where the run has nothing for it to show.
CHARTS: dict[str, Callable[[Run], Chart | None]] = {
    "growth": growth_charts.growth,
    "speed": speed_chart.speed,
    "wall": growth_charts.wall_shape,
    "shear_cycle": shear_charts.over_the_cycle,
    "shear_wall": shear_charts.along_the_wall,
    "cycles": cost_charts.cycles,
    "phases": cost_charts.phases,
    "savings": cost_charts.savings,
}


def publish(directory: Path) -> Path:
    run, figures, pictures = Run(directory), directory / "figures", []
    with writing(figures), house_style():
        figures.mkdir(exist_ok=True)
        for name, draw in CHARTS.items():
            file = figures / f"{name}.png"
            if chart := draw(run):
                png = to_png(chart.figure)
                write_atomically(file, png)
                pictures.append(Picture(name, chart.title, chart.caption, png))
            else:
                file.unlink(missing_ok=True)
    page = directory / "report.html"
    # A path in the case may hold bytes that are not UTF-8.
    write_atomically(page, render_page(run, pictures).encode(errors="replace"))
    return page
