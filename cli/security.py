"""The flags that every command with a socket shares."""

from pathlib import Path
from typing import Annotated

import typer

KeyOption = Annotated[Path | None, typer.Option(help="This end's CURVE secret key file, from `keys`.")]
PeersOption = Annotated[
    Path | None,
    typer.Option(
        help="To connect, the server's public key file. To listen, a file or folder of allowed keys."
    ),
]
InsecureFlag = Annotated[bool, typer.Option("--insecure", help="Allow an address off loopback without keys.")]
