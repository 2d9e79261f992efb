"""A twin, for the terminal."""

from experiments.cli.terminal import as_typed, print_table, say
from experiments.folders import REPORT
from experiments.twins.outcome import SCENE_NAME, Twin
from experiments.wording import plain


def show_twin(twin: Twin) -> None:
    rows = [[key, *map(plain, (size.value, *size.interval))] for key, size in twin.sizes.items() if size.interval]
    if rows:
        print_table(["estimated", "size", "90 % from", "to"], rows)
        say()
    say(twin.finding, "bold")
    if twin.check:
        say(twin.check.finding, None if twin.check.is_met else "yellow")
    for note in twin.notes:
        say(note)
    for index, warning in enumerate(twin.result.warnings):
        say(warning if index < len(twin.result.mistakes) else f"Warning: {warning}", "yellow")
    if twin.scene is not None:
        say(f"Next: calibench budget {as_typed(twin.folder and twin.folder / SCENE_NAME)}")
    say(f"Report: {twin.folder and twin.folder / REPORT}")
