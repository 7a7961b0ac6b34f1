from collections.abc import Sequence

import click

from microbayes.model import Model
from microbayes_host.cli import options
from microbayes_host.cli.printing import print_json
from microbayes_host.models.loading import ModelFile, list_models, load_model


@click.command("models")
@click.argument("model", required=False)
@options.json_option
def command(model: str | None, as_json: bool) -> None:
    """List the ready-made models, or describe one model."""
    files = [load_model(model)] if model else list_models()
    if as_json:
        print_json({file.name: _facts(file) for file in files})
        return
    click.echo("\n\n".join(_describe(file) for file in files))


def _names(model: Model) -> dict[str, Sequence[str]]:
    return {
        "readings": model.readings + model.known,
        "inputs": model.inputs,
        "states": model.states,
        "outputs": list(model.outputs),
    }


def _parameters(model: Model) -> dict[str, float]:
    gate = {} if model.gate is None else {"gate": model.gate, "patience": model.patience}
    return model.parameters | gate


def _facts(file: ModelFile) -> dict[str, object]:
    return {"summary": file.summary, **_names(file.model), "parameters": _parameters(file.model)}


def _describe(file: ModelFile) -> str:
    units = file.model.units
    lines = [f"{file.name}: {file.summary}"]
    for label, names in _names(file.model).items():
        if names:
            texts = [f"{name} ({units[name]})" if name in units else name for name in names]
            lines.append(f"  {label:<12}{', '.join(texts)}")
    for k, (name, value) in enumerate(_parameters(file.model).items()):
        setting = f"{name}={value:g}"
        lines.append(f"  {'parameters' * (k == 0):<12}{setting:<24}{file.remark_on(name)}".rstrip())
    return "\n".join(lines)
