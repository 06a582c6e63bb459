"""The transport between organisations: gRPC over mutual TLS. It has no unencrypted mode.

Importing it checks that the extra is installed, and sets what gRPC reads when it is loaded.
"""

import os
from importlib.util import find_spec

from common.errors import InputError

if not (find_spec("grpc") and find_spec("cryptography")):
    raise InputError('A trial over TLS needs an extra. Install it with pip install ".[tls]".')

# gRPC would print a line for every stranger's connection.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
# The system's resolver asks for addresses alone. gRPC's own also looks for other hosts to use.
os.environ["GRPC_DNS_RESOLVER"] = "native"
