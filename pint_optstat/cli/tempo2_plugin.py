"""compile the plugin for tempo2 -gr optstat"""

import argparse
import shlex


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder to put it in")
    parser.add_argument("--offline", action="store_true", help="as in every command; this one never needs the network")


def execute(arguments: argparse.Namespace) -> None:
    from ..adapters.tempo2.plugin import tempo2_plugin

    plugin = tempo2_plugin(arguments.out)
    print(
        f"Wrote {plugin}. To use it:\n\n"
        f"  export TEMPO2_PLUG_PATH={shlex.quote(str(plugin.parent))}\n"
        "  tempo2 -gr optstat -f A.par A.tim -f B.par B.tim --out report"
    )
