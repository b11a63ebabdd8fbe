"""Names the user that this process runs as, for messages about permissions."""

import os
import pwd


def user_name() -> str:
    try:
        return pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return str(os.geteuid())
