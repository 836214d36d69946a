"""Saves a reading over REST, and then follows all readings. It needs only the standard library.

STROP_URL=http://127.0.0.1:8080 STROP_TOKEN=... python3 client.py 21.5
"""

import json
import os
import sys
import time
from collections.abc import Iterator
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

POINTS = os.environ["STROP_URL"] + "/api/v1/projects/default/points"
TOKEN = {"Authorization": "Bearer " + os.environ["STROP_TOKEN"]}


def put(place: str, data: str) -> str:
    """Saves a link point, and gives its hash."""
    body = json.dumps({"place": place, "data": data}).encode()
    with urlopen(Request(POINTS, body, TOKEN), timeout=60) as answer:
        return str(json.load(answer)["hash"])


def tap(query: str) -> Iterator[dict[str, Any]]:
    """Yields what is there and then what comes, with no gap and no repeat across reconnects."""
    url, position = POINTS + "?" + urlencode({"q": query}), 0
    while True:
        headers = {**TOKEN, "Accept": "text/event-stream", "Last-Event-ID": str(position)}
        try:
            with urlopen(Request(url, headers=headers), timeout=60) as stream:
                for line in stream:
                    if line.startswith(b"data: {") and line.endswith(b"\n"):
                        point = json.loads(line.removeprefix(b"data: "))
                        position = point["position"]
                        yield point
        except (OSError, HTTPException) as error:
            if isinstance(error, HTTPError) and error.code < 500:
                raise
        time.sleep(1)


if __name__ == "__main__":
    print("saved", put("home:pub:/temperature", sys.argv[1]), flush=True)
    for reading in tap("home:pub:/temperature"):
        print(reading["received_at"], reading["data"], flush=True)
